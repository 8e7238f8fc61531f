"""Touchstone files of versions 1 and 2: the parameters of a network with any number of ports."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, final

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.errors import DataError, warn
from lpvctrl.readers import cells, entries
from lpvctrl.readers.columns import from_parts, in_rad_per_second
from lpvctrl.readers.source import Convention, Trace

#: The words of the option line. The first of each kind is the format's default.
_OPTIONS = {
    "unit": ("GHz", "Hz", "kHz", "MHz"),
    "parameter": ("S", "Y", "Z", "H", "G"),
    "form": ("MA", "DB", "RI"),
}
_WORDS = {word.upper(): (kind, word) for kind, words in _OPTIONS.items() for word in words}
#: What the two numbers of a parameter are, in each form.
_PARTS = {"MA": ("abs", "deg"), "DB": ("dB", "deg"), "RI": ("real", "imag")}
_DEFAULT_OHMS = 50.0
#: Version 1 divides each parameter by the reference resistance to this power.
_POWERS = {"S": 0, "Z": 1, "Y": -1, "H": [[1, 0], [0, -1]], "G": [[-1, 0], [0, 1]]}
_KEYWORDS = (
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *("number of noise frequencies", "matrix format", "mixed-mode order", "network data"),
)
#: A line of noise parameters has so many numbers.
_NOISE_WIDTH = 5
_SUFFIX = re.compile(r"\.(?:[syzhg](\d+)p|ts)", re.I)
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?", re.I)


@final
@dataclass
class _File:
    """The options, the keywords of version 2, and the numbers of each line of data."""

    options: dict[str, str] = field(default_factory=dict)
    ohms: list[float] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)
    data: dict[int, list[float]] = field(default_factory=dict)

    @property
    def is_version_1(self) -> bool:
        return not self.keywords


def recognises(lines: list[str], path: Path) -> bool:
    """Whether a file is Touchstone: by its suffix and an option line, or by a line that can be nothing else."""
    statements = (bare for line in lines if (bare := _bare(line)))
    first = next(statements, "")
    if re.match(r"\[version\]\s*2", first, re.I):
        return True
    has_suffix = _SUFFIX.fullmatch(path.suffix)
    if has_suffix and not first.startswith("#"):
        first = next((line for line in statements if line.startswith("#")), "")
    if not first.startswith("#"):
        return False
    words = set(first[1:].upper().split())
    kinds = {_WORDS[word][0] for word in words if word in _WORDS}
    if has_suffix:  # Every word is optional, but the line may also be a table's header.
        return "parameter" in kinds or "R" in words or words <= set(_WORDS)
    return {"parameter", "form"} <= kinds


def read(lines: list[str], path: Path, entry: Any) -> Trace:
    """The parameter `entry`, or all, in ohms and siemens where it has a unit."""
    file, omega, matrices = _network(lines, path)
    name = file.options["parameter"]
    ports = matrices.shape[1]
    modes = _modes(file, ports)
    example = f"For {name}21, from port 1 to port 2, pass entry=(1, 0)." if ports > 1 else ""
    if modes:
        pair = (modes[-1], modes[0])
        example = f"Its rows and columns are the modes {' '.join(modes)}. Name two, as in entry={pair}."
    # A loop is more often one transmission than the whole network, so the whole is no default.
    if entry is None and ports > 1:
        raise entries.not_an_entry(entry, (ports, ports), "The network", example)
    names_modes = isinstance(entry, tuple | list) and all(str(mode).upper() in modes for mode in entry)
    if names_modes:
        entry = tuple(modes.index(mode.upper()) for mode in entry)
    whole = Trace(omega, np.moveaxis(matrices, 0, -1), label=f"{name} parameters")
    trace = entries.chosen(whole, entry, "The network", example)
    if modes and not names_modes:
        warn(f"{path} has a [Mixed-Mode Order], so entry counts its modes and not its ports. {example}")
    terminals = modes or _single_ended(ports)
    if trace.response.ndim == 1 and ports > 1:
        terminals = [terminals[int(i)] for i in np.ravel(entry)]
    return replace(trace, conventions=_conventions(file, " ".join(terminals)))


def _conventions(file: _File, terminals: str) -> tuple[Convention, ...]:
    """What other files must share with this one, of which the parameters between these `terminals` are read."""
    name = file.options["parameter"]
    found = [Convention("as different parameters", name, name)]
    if name == "S":
        ohms = " and ".join(dict.fromkeys(f"{value:g}" for value in file.ohms))
        found.append(Convention("for different reference resistances", ohms, f"{ohms} ohms"))
    return (*found, Convention("between different ports or modes", terminals, terminals))


def _single_ended(ports: int) -> list[str]:
    return [f"S{port}" for port in range(1, ports + 1)]


def _modes(file: _File, ports: int) -> list[str]:
    """What the rows and columns stand for, such as D1,2 for a differential mode; empty if it is the ports."""
    if "mixed-mode order" not in file.keywords:
        return []
    modes = re.sub(r"\s*,\s*", ",", file.keywords["mixed-mode order"]).upper().split()
    well_formed = all(re.fullmatch(r"S\d+|[DC]\d+,\d+", mode) for mode in modes)
    if not well_formed or len(modes) != ports or len(set(modes)) != ports:
        raise DataError(
            f"[Mixed-Mode Order] must list {ports} different modes such as D1,2 C1,2 S3; got "
            f"{' '.join(modes)[:80]!r}. Correct it."
        )
    return [] if modes == _single_ended(ports) else modes


def warn_of_contradiction(lines: list[str], path: Path, trace: Trace) -> None:
    """Warn if `trace`, read with the user's `columns`, is no parameter of the network."""
    with suppress(DataError):
        file, omega, matrices = _network(lines, path)
        if len(omega) == len(trace.omega) and not (
            np.allclose(omega, trace.omega, atol=0)
            and np.isclose(matrices, trace.response[:, None, None], atol=0).all(axis=0).any()
        ):
            warn(
                f"{path} is read as columns= says, but its option line ({' '.join(file.options.values())}) gives "
                "other values. Leave out columns= to follow that line."
            )


def _network(lines: list[str], path: Path) -> tuple[_File, Real, Complex]:
    """The file, its frequencies in rad/s, and its matrices of shape ``(n_omega, ports, ports)``."""
    file = _parse(lines)
    ports = _ports(file, path)
    name = file.options["parameter"]
    layout = _choice(file, "matrix format", ("full", "lower", "upper"), "full")
    # A record is the frequency and two numbers for each parameter. Of a symmetric matrix it may hold one half.
    parameters = ports**2 if layout == "full" else ports * (ports + 1) // 2
    records = _records(file, ports, width=1 + 2 * parameters)
    values = from_parts(records[:, 1::2], records[:, 2::2], _PARTS[file.options["form"]])
    matrices = np.empty((len(records), ports, ports), dtype=complex)
    if layout == "full":
        matrices[:] = values.reshape(matrices.shape)
        default = "21_12" if file.is_version_1 else None
        if ports == 2 and _choice(file, "two-port data order", ("12_21", "21_12"), default) == "21_12":
            matrices = matrices.transpose(0, 2, 1)
    else:
        rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
        matrices[:, rows, columns] = values
        matrices[:, columns, rows] = values
    if name != "S" and file.is_version_1:
        if len(set(file.ohms)) > 1 or (name in "HG" and ports != 2):
            raise DataError(
                f"Version 1 does not define {name} parameters for {ports} port(s) with the resistances "
                f"{file.ohms}. Export S parameters, or version 2."
            )
        matrices = matrices * file.ohms[0] ** np.array(_POWERS[name])
    return file, in_rad_per_second(records[:, 0], file.options["unit"]), matrices


def _bare(line: str) -> str:
    return line.partition("!")[0].strip()


def _parse(lines: list[str]) -> _File:
    file = _File()
    section = ""
    for number, line in enumerate(map(_bare, lines), 1):
        keyword = re.match(r"\[([^\]]*)\](.*)", line)
        name = " ".join(keyword[1].lower().split()) if keyword else ""
        if not line or section == "begin information":
            section = "" if name == "end information" else section
        elif name in ("noise data", "end"):
            break
        elif keyword:
            if name not in (*_KEYWORDS, "begin information"):
                raise DataError(
                    f"Line {number} has the keyword [{keyword[1]}], which is not read. Export version 1."
                )
            section = name
            file.keywords[name] = keyword[2].strip().lower()
        elif line.startswith("#"):
            if not file.options:  # The format ignores all option lines but the first.
                file.options, file.ohms = _options(line, number)
        elif section in ("reference", "mixed-mode order"):  # These may run over several lines.
            file.keywords[section] += f" {line}"
        else:
            file.data[number] = _numbers(line, number)
    if not file.options or not file.data:
        raise DataError(
            "Expected an option line such as '# Hz S RI R 50' and lines of data. Export the file again."
        )
    with suppress(KeyError, ValueError):  # The resistances of version 2 are only compared between files.
        file.ohms = [float(word) for word in file.keywords["reference"].split()]
    return file


def _options(line: str, number: int) -> tuple[dict[str, str], list[float]]:
    """The options and the reference resistances in a line such as ``# Hz S RI R 50``."""
    resistances = re.search(rf"\bR\s*((?:{_NUMBER.pattern}\s*)+)", line, re.I)
    words = (line.replace(resistances[0], " ") if resistances else line)[1:].upper().split()
    stated = dict(_WORDS[word] for word in words if word in _WORDS)
    ohms = _numbers(resistances[1], number) if resistances else [_DEFAULT_OHMS]
    if len(stated) != len(words) or min(ohms) <= 0:
        choices = "; ".join(", ".join(words) for words in _OPTIONS.values())
        raise DataError(
            f"The option line, line {number}, reads {line[:80]!r}. Expected at most one word of each kind "
            f"({choices}), and R with a positive resistance. Correct it."
        )
    return {kind: stated.get(kind, words[0]) for kind, words in _OPTIONS.items()}, ohms


def _numbers(line: str, number: int) -> list[float]:
    """The numbers of a line. The format has no separator of thousands, so a comma in one is a decimal mark."""
    words = line.split()
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise DataError(
                f"Line {number} holds {word[:40]!r}. Expected numbers separated by spaces; a comment starts with "
                "'!'. Correct or delete that line."
            )
    return [cells.ungrouped(word) for word in words]


def _choice(file: _File, keyword: str, allowed: tuple[str, ...], default: str | None) -> str:
    value = file.keywords.get(keyword, default)
    if value is None or value not in allowed:
        raise DataError(f"The keyword [{keyword}] must be one of {', '.join(allowed)}; got {value!r}. Correct it.")
    return value


def _ports(file: _File, path: Path) -> int:
    """The number of ports: as stated by a keyword or the suffix, else as the first frequency's numbers tell."""
    suffix = _SUFFIX.fullmatch(path.suffix)
    stated = file.keywords.get("number of ports") or (suffix and suffix[1])
    if not stated:
        counts = [len(numbers) for numbers in file.data.values()]
        # Only the line with the frequency has an odd count.
        end = next((i for i, count in enumerate(counts) if i and count % 2), len(counts))
        return max(1, math.isqrt(sum(counts[:end]) // 2))
    if not stated.isdecimal() or not int(stated):
        raise DataError(f"The number of ports must be a whole number from 1; got {stated!r}. Correct it.")
    return int(stated)


def _records(file: _File, ports: int, width: int) -> Real:
    """One row of `width` numbers for each frequency, which may run over several lines."""
    records: list[list[float]] = []
    start = 0
    for number, numbers in file.data.items():
        if not records or len(records[-1]) == width:
            # In version 1, noise parameters follow those of a two-port without a mark.
            if ports == 2 and records and len(numbers) == _NOISE_WIDTH and numbers[0] <= records[-1][0]:
                break
            records.append([])
            start = number
        elif len(records[-1]) > width or (ports < 3 and file.is_version_1 and len(numbers) % 2):
            break  # The record is too long, or the next frequency has come too early.
        records[-1] += numbers
    if len(records[-1]) != width:
        raise DataError(
            f"A network with {ports} port(s) has {width} numbers a frequency, but the one in line {start} has "
            "another count. Correct that line, or the suffix if it gives the wrong number of ports."
        )
    stated = file.keywords.get("number of frequencies", str(len(records)))
    if stated.lstrip("0") != str(len(records)):
        raise DataError(f"The file announces {stated} frequencies and holds {len(records)}. Export it again.")
    return np.array(records)
