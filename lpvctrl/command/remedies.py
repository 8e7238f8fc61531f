"""The library's messages name Python's functions and arguments as remedies. Here they become the command's flags.

Only public names are looked for, never the words round them, so a message can be reworded freely. It must write an
argument as ``name=`` or ``name=value``, or begin with its name.
"""

import ast
import re
import shlex
from typing import Any

#: A sentence of advice that holds one of these names is replaced as a whole. Some have no counterpart.
_ADVICE = {
    "FrozenFRF.from_time_data": "For time records, name the plant's input with --u, and its output with --y.",
    "dt=0": "If it was measured in continuous time, pass --analog.",
    "std=": "Add a column std, or use time records.",
    "np.radians": "If so, call the column 'deg' in --columns.",
    "along=": "Put the parts of one sweep into one file.",
    "export_c": "Use the C code.",
    "CoprimeFactorPair.from_stable": "",
    "PerformanceChannel": "",
    "gamma_bound": "",
    "verify_rate": "",
}

#: Names and patterns of arguments that have a counterpart on the command line.
_NAMES = {
    "TimeRecords.from_files": "--u and --y",
    "CoprimeFactorPair.from_time_data": "--injected",
    "FrozenFRF.from_entries": "--matrix",
    "from_stable": "--integrators 0",
    "from_integrating": "--integrators",
    "from_closed_loop": "--controller",
    "discretize": "--analog",
    "gamma_between": "γ between the points",
    "{point: path}": "P=FILE",
    "run={point: 0, ...}": "--run P=0 for each point",
    "entry=(output, input)": "--entry OUTPUT INPUT",
    "band=(lowest, highest)": "--band LOW HIGH",
    "select(band=(lowest, None))": "--band LOW HIGH",
    "form='parameters'": "parameters.csv",
}

#: The arguments that have a flag of the same name.
_KEYWORDS = """
average band cancel check columns confidence controller controller_integrators decimal dt effort encoding entry
header initial injection integrators max_order measured output p_acts peak period rate resample run segment sheet
skip threshold time time_unit transient variable
"""
_KEYWORD = "|".join(_KEYWORDS.split())

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_BRACKETED = rf"[(\[{{](?:{_QUOTED}|[^()\[\]{{}}])*[)\]}}]"
_VALUE = rf"{_QUOTED}|{_BRACKETED}|True|False|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"

#: An argument with or without a value. One that is part of a path, such as run=2.csv, does not count.
_ARGUMENT = re.compile(rf"(?<![^ (])({_KEYWORD})=({_VALUE})?(?=[.,;:)]?(?: |$))")

#: An argument with which a message begins, perhaps after the name of a file.
_SUBJECT = re.compile(rf"(^|: )({_KEYWORD})(?= (?:is|must|needs|names|holds) )")


def in_flags(message: str) -> str:
    """The message with flags in place of Python's functions and arguments."""
    # The first sentence says what is wrong, so it always stays.
    cause, *advice = re.split(r"(?<=\.) (?=[A-Z])", message)
    message = " ".join(filter(None, [cause, *map(_advice_in_flags, advice)]))
    for name, flag in _NAMES.items():
        message = _alone(name).sub(flag, message)
    message = _SUBJECT.sub(r"\1\2=", message)
    return _ARGUMENT.sub(_as_flag, message)


def _advice_in_flags(sentence: str) -> str:
    return next((advice for name, advice in _ADVICE.items() if _alone(name).search(sentence)), sentence)


def _alone(name: str) -> re.Pattern[str]:
    """Finds the name, unless it is part of a longer one or of a path."""
    return re.compile(rf"(?<![^ (]){re.escape(name)}(?![\w/\\]|\.\w)")


def _as_flag(argument: re.Match[str]) -> str:
    keyword, literal = argument.groups()
    flag = f"--{keyword.replace('_', '-')}"
    try:
        value = ast.literal_eval(literal or "None")
    except (SyntaxError, ValueError):
        return f"{flag} {literal}"
    if value is False:
        return f"--no-{flag[2:]}"
    if value is True and keyword == "resample":
        return "--resample linear"
    if value is True or value is None:
        return flag
    if keyword == "entry" and value == "all":
        return "--all-entries"
    if keyword in ("band", "entry") and isinstance(value, tuple):
        return " ".join([flag, *(_for_shell(_word(each)) for each in value)])
    return f"{flag} {_for_shell(_word(value))}"


def _word(value: Any) -> str:
    """A value as the functions of `values` read it."""
    if isinstance(value, dict):
        return ",".join(f"{_word(key)}={_word(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_word, value))
    if isinstance(value, str) and value.isdigit():
        return f"'{value}'"
    return "" if value is None else str(value)


def _for_shell(word: str) -> str:
    """The word in double quotes if it needs any, since those serve on Windows too."""
    if shlex.quote(word) == word and word not in (".", ","):
        return word
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
