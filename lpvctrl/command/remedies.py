"""The library's messages name Python arguments as remedies. Here they are put in terms of the command's flags."""

import ast
import re
import shlex
from typing import Any

#: Calls and phrases, each with what a user of the command does instead. The longer of two comes first.
_PHRASES = {
    r"Read them with TimeRecords\.from_files, .*": "Name the plant's input with --u, and its output with --y.",
    r"TimeRecords\.from_files and FrozenFRF\.from_time_data": "--u and --y",
    r"(FrozenFRF\.)?from_entries": "--matrix",
    r"CoprimeFactorPair\.from_time_data": "--injected",
    r"Pass std= or use from_time_data": "Add a column std, or use time records",
    r"from_stable got a response that": "The response",
    r"from_integrating got a response that": "The response",
    r"build the response as .*, or call the column 'deg' in from_files": "call the column 'deg' in --columns",
    r" (given )?to (from_stable or )?from_closed_loop": "",
    r"use from_stable": "leave out --integrators",
    r"from_integrating": "--integrators",
    r"from_closed_loop": "--controller",
    r"(?<=Say how many it has, as in )integrators=": "controller_integrators=",
    r"(?<=errors it integrates, as in )integrators=": "controller_integrators=",
    r"integrators=(?= describes a controller)": "controller_integrators=",
    r"with dt=0 and call discretize": "with --analog",
    r"which discretize neglects": "which --analog neglects",
    r"select\(band=\(lowest, None\)\)|band=\(lowest, highest\)|(?<=or )select a band": "--band LOW HIGH",
    r"run=\{point: 0, \.\.\.\}": "--run P=0 for each point",
    r"give a mapping from each point to its sheet": "give --sheet P=SHEET for each point",
    r"\{point: path\}": "P=FILE",
    r"entry=\(output, input\)": "--entry OUTPUT INPUT",
    r"[Tt]he keyword columns": "--columns",
    r"one word, or None,": "one word, or nothing,",
    r"(?<=in place of )resample|^resample|(?<=, and )resample(?= needs)": "--resample",
    r"(?<=Give )period(?= for)|(?<=leave )period(?= out)": "--period",
    r"(?<=shorter )segment|(?<=and else )segment": "--segment",
    r"(?<=raise )threshold|^threshold": "--threshold",
    r"^(peak|confidence|rate)(?= is | must | needs )": r"--\1",
    r"(?<=file's )dt|(?<=records' )dt|(?<=step as )dt|(?<=Check )dt|(?<=smaller )dt": "--dt",
    r"Multiply every bound": "Multiply --peak and --effort",
    r"(?<=or )add an element": "raise --max-order",
    r"Add an element such as .*? fewer parameters": "Raise --max-order",
    r"To seek one, pass the result's": "To seek one in Python, pass the result's",
    r"gamma_between is": "The γ between the points is",
    r"; gamma_bound says how far": "",
    r"form='parameters'": "parameters.csv",
    r"Use form='ss' or export_c": "Use the C code",
    r"use multisine\(.*?\)": "use multisines with different phases",
    r", or (use tune with weights|ask verify_rate)": "",
    r" Give SG a weight that .*? with cancel=False\.": "",
    r" To damp it, limit its peak .*?PerformanceChannel\(.*?\)\.": "",
    r"Add the limit PerformanceChannel\(.*?\)": "Lower --peak",
    r" Put parts of one sweep together with join\(.*?\)\.": " Put the parts of one sweep into one file.",
}

#: The arguments that have a flag of the same name.
_KEYWORDS = """
average band cancel check columns confidence controller controller_integrators decimal dt effort encoding entry
header initial injection integrators max_order measured output p_acts period rate resample run segment sheet skip
threshold time time_unit transient variable
"""

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_BRACKETED = rf"[(\[{{](?:{_QUOTED}|[^()\[\]{{}}])*[)\]}}]"
_VALUE = rf"{_QUOTED}|{_BRACKETED}|True|False|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"

#: An argument with or without a value. One that is part of a path, such as run=2.csv, does not count.
_ARGUMENT = re.compile(rf"(?<![^ (])({'|'.join(_KEYWORDS.split())})=({_VALUE})?(?=[.,;:)]?(?: |$))")


def in_flags(message: str) -> str:
    """The message with flags in place of Python's functions and arguments."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _ARGUMENT.sub(_as_flag, message)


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
