"""What the name of a column or an array says about its content."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

#: The kind of quantity for each word of the `columns` hint.
KINDS = {
    **dict.fromkeys(["Hz", "mHz", "kHz", "MHz", "GHz", "rpm", "rad/s", "log10 Hz", "log10 rad/s"], "frequency"),
    **dict.fromkeys(["dB", "abs"], "magnitude"),
    **dict.fromkeys(["deg", "rad"], "phase"),
    **{word: word for word in ("real", "imag", "complex", "std")},
}

#: The units of a time column.
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}

# Each of the following patterns matches one whole word of a name, in any case.
_TIME = r"tout|time|times|timestamp|timestamps|datetime|zeit|temps|tiempo|tempo|tijd|tid|czas"
_TIME_UNITS = {
    "s": r"s|secs?|seconds?|sek",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanoseconds?",
    "min": r"min|minutes?",
    "h": r"h|hours?",
}
#: Words that may accompany the time, as in "Elapsed time".
_BESIDE_TIME = (
    r"in|elapsed|relative|rel|abs|absolute|date|stamp|vector|vec|axis|domain|x|sampling|instants|sim|log"
)
_FREQUENCY = r"f|freq[a-z]*|frek[a-z]*|frec[a-z]*|frq|omega|ω"
_MAGNITUDE = r"mag|magn|magnitude|gain|amp|ampl|amplitude|modulus|module|betrag|verstarkung|abs|ratio|vdb|vm"
_PHASE = r"ph|pha|phs|phase|phi|φ|angle|ang|arg|fase|winkel|vp"
_REAL = r"re|real|realteil|vr"
_IMAG = r"im|imag|imaginary|imaginarteil|vi"
_DEGREES = r"°|degs?|degrees?|degres?"
_RADIANS = r"rads?|radians?"
_LINEAR = r"abs|absolute|lin|linear|ratio"
_UNITS = rf"[kmg]?hz|hertz|rpm|rad/s|db|decibels?|{_DEGREES}|{_RADIANS}"
#: Words that make a column something else than the response, as in "Phase error".
_OTHER = (
    r"err|error|std|stdev|sigma|dev|deviation|var|variance|uncertainty|margin|noise|thd|snr|coh|coherence|"
    r"delay|limit|min|max|upper|lower|temp|temperature|psd|bandwidth|bw|rbw|start|stop|resolution|squared"
)
#: Words that leave the sign open.
_INVERSE = r"lag|attenuation|loss|rejection|inverse|dampfung"
#: Words that say what a column holds. The other words of its name are its stem.
_ROLES = "|".join([_FREQUENCY, _MAGNITUDE, _PHASE, _REAL, _IMAG, _LINEAR, _UNITS, "part|unwrapped|in|log"])

#: A temperature or a slope, as in °C and dB/dec.
_OTHER_UNIT = re.compile(r"(°|deg\w*) ?[CF]\b|/\s*(dec|oct)", re.I)
#: A factor beside the unit, as in (10^3 Hz), (0.1 deg) and (π rad).
_SCALE_FACTOR = re.compile(r"[(\[]\s*[x×*]?\s*(10\W|10+\b|0[.,]\d|1e)|\bpi\b|π|%", re.I)
#: What exports write for a degree sign, and what it becomes in DOS, Mac and Asian code pages.
_GARBLED_DEGREES = re.compile(r"[(\[]\s*([*?oø¡\ufffd度]|¡ã|\ufffd‹)\s*[)\]]", re.I)
#: The unit of a pure number: (-), (1) or (x).
_DIMENSIONLESS = re.compile(r"[(\[]\s*[-1x]\s*[)\]]", re.I)
#: The spellings of rad/s, such as rad/sec, rad_per_s, radps and rad s^-1.
_RAD_PER_SECOND = re.compile(r"rad(ians?)?(\s*/\s*|[ _]?per[ _]?|[ _.*·]|p)?s(ec(ond)?)?(\^?-1)?(?![a-z])", re.I)
#: A quantity with its unit and nothing between them, as in FREQHZ.
_RUN_TOGETHER = re.compile(r"(freq(?:uency)?|mag(?:nitude)?|gain|phase)(k?hz|db|deg|rad)(?![a-z])", re.I)
_SPICE_NODE = re.compile(r"(?<![a-z])(v|i|ix|vdb|vm|vp|vr|vi)\((?![^)]*\b(db|deg|rad)\b)[^)]+\)", re.I)


@final
@dataclass(frozen=True)
class Label:
    """The content of a column.

    `kind` is a value of `KINDS`, or empty. `word` is a key of it, or empty if the unit is not stated.
    `stem` is what remains of the name, by which the two parts of one response find each other.
    `certain` is whether the name says the kind, as opposed to a unit that implies it.
    """

    kind: str = ""
    word: str = ""
    stem: tuple[str, ...] = ()
    certain: bool = True


def is_named(name: str, key: str) -> bool:
    """Whether `key` is the name, but for its case and the structs round it."""
    return f".{name.strip().lower()}".endswith(f".{key.strip().lower()}")


def is_spice_node(name: str) -> bool:
    """Whether a name is a SPICE voltage or current, such as V(out)."""
    return bool(_SPICE_NODE.search(name))


def is_spice_header(names: Sequence[str]) -> bool:
    """Whether the names beside the traces are those that LTspice or ngspice writes."""
    lower = [name.lower() for name in names]
    return ("freq." in lower and len(names) > 1) or (lower[:2] == ["index", "frequency"] and len(names) > 2)


def time_unit(name: str) -> str:
    """The key of `SECONDS` that a name such as ``Time (ms)`` or ``t_us`` ends in, or an empty string."""
    last = "".join(_time_words(name)[-1:])
    return next((unit for unit, spellings in _TIME_UNITS.items() if re.fullmatch(spellings, last, re.I)), "")


def is_time(name: str) -> bool:
    """Whether a column or array is named as the time. A bare T may be a torque or a temperature."""
    words = _time_words(name)
    unit = time_unit(name)
    beside = "|".join([_BESIDE_TIME, *_TIME_UNITS.values()])
    core = [word for word in words if not re.fullmatch(beside, word, re.I)]
    if not core:  # A unit such as "seconds" names the time by itself, but "s" and "min" may mean anything.
        return bool(unit) and len(words[-1]) > 2 and unit != "min"
    word = " ".join(core)
    return bool(re.fullmatch(_TIME, word, re.I) or word == "t" or (word == "T" and unit))


def suggests_records(names: Sequence[str]) -> bool:
    """Whether names are those of time records: a time, or an input and an output."""
    leaves = {"".join(_time_words(name)[:1]).lower() for name in names}
    return any(map(is_time, names)) or {"u", "y"} <= leaves or {"input", "output"} <= leaves


def _time_words(name: str) -> list[str]:
    """The words of a name without the structs round it."""
    leaf = re.sub(r"^([\w\[\]]+\.)+(?=\w)", "", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", leaf))


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but a unit."""
    return bool(re.fullmatch(rf"[(\[].*[)\]]|{_UNITS}|{_LINEAR}|-|\w{{1,3}}/\w{{1,3}}", text.strip(), re.I))


def gain_unit(name: str) -> str:
    """The ratio of units in a name, such as m/V, or an empty string."""
    found = re.search(r"[(\[]\s*([^\W\d][\w^ ]*(?:/[\w^ ]+)+)[)\]]", name)
    return found[1].replace(" ", "") if found else ""


def read_label(name: str) -> Label:
    """Interpret a name such as ``Frequency (kHz)``, ``mag_db`` or ``CH2 Phase [°]``."""
    if name.strip().lower() == "std":
        return Label("std", "std")
    words = _words(name)

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word, re.I) for word in words)

    stem = tuple(word.lower() for word in words if not re.fullmatch(_ROLES, word, re.I))
    if has(_OTHER) or _OTHER_UNIT.search(name):
        return Label()
    decibels = has("v?db|decibels?")
    angle = "deg" if has(_DEGREES) else "rad" if has(_RADIANS) else ""
    doubtful = _SCALE_FACTOR.search(name) or has(_INVERSE)
    if (has(_REAL) or has(_IMAG)) and not (decibels or angle):
        part = "real" if has(_REAL) else "imag"
        return Label(part, "" if doubtful or (has(_REAL) and has(_IMAG)) else part, stem)
    if has(_PHASE) and not decibels:
        if not angle and _GARBLED_DEGREES.search(name):
            angle = "deg"
        return Label("phase", "" if doubtful else angle, stem)
    if decibels:
        return Label("magnitude", "" if doubtful else "dB", stem, certain=has(_MAGNITUDE))
    if has(_MAGNITUDE) or re.search(r"\|.+\|", name):
        linear = has(_LINEAR) or gain_unit(name) or _DIMENSIONLESS.search(name)
        return Label("magnitude", "abs" if linear and not (doubtful or has("log|db.+|power")) else "", stem)
    if angle and (has("response") or not has(_FREQUENCY)):
        return Label("phase", "" if doubtful else angle, stem, certain=False)
    unit = _frequency_unit(words)
    if unit or has(_FREQUENCY):
        return Label("frequency", "" if doubtful else unit, stem, certain=has(_FREQUENCY))
    return Label(stem=stem)


def _words(name: str) -> list[str]:
    """The words of a name without accents, with units set apart however they were joined."""
    text = re.sub(r"(?i)\bd b\b", "dB", re.sub("[º˚]", "°", name))
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = _RAD_PER_SECOND.sub(" rad/s ", text)
    text = re.sub(r"([kMmG]?Hz|dB[a-zA-Z]*)", r" \1 ", text)  # MagdB
    text = re.sub(r"(?<=[a-z])(?=[A-Z](?!z)[a-z])", " ", text)  # PhaseDeg
    text = _RUN_TOGETHER.sub(r"\1 \2", text)
    text = re.sub(r"^(Re|Im)(?=[A-Z]$)|^([GHgh])(?=real$|imag$)|^([fF])(?=k?hz$)", r"\g<0> ", text)  # ReH, fhz
    words: list[str] = re.findall(r"rad/s|[^\W\d_]+|\d+|°", text)
    # In "phase (rads)" the s is a plural.
    is_phase = any(re.fullmatch(_PHASE, word, re.I) for word in words) and "/" not in name
    return ["rad" if is_phase and word == "rad/s" else word for word in words]


def _frequency_unit(words: list[str]) -> str:
    """The word of `KINDS` for a frequency with this name, or an empty string if the name leaves it open."""
    lower = [word.lower() for word in words]
    known = {"hz": "Hz", "hertz": "Hz", "khz": "kHz", "ghz": "GHz", "rpm": "rpm", "rad/s": "rad/s"}
    # Only the exact spelling tells millihertz from megahertz.
    units = {known.get(word.lower(), word) for word in words if word.lower() in known or word.lower() == "mhz"}
    if not units and set(lower) <= {"omega", "ω", "angular", "frequency"} and set(lower) - {"frequency"}:
        units = {"rad/s"}
    unit = units.pop() if len(units) == 1 else ""
    text = " ".join(lower)
    if re.search(r"\b(ln|log 2|normali[sz]ed|kilo|mega|milli|k|m)\b", text):
        return ""
    if re.search(r"\b(log|lg)\b", text):
        unit = f"log10 {unit}"
    return unit if unit in KINDS else ""
