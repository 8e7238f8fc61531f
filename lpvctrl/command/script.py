"""Calls to the library that are written down as they are made, so that the Python shown is the Python that ran."""

from operator import attrgetter
from typing import Any, final

import lpvctrl as lpv
from lpvctrl.text import printable

#: A call that is longer than this gets a line for each argument.
_WIDTH = 100


@final
class Script:
    """Makes calls, and keeps their code. An argument that an earlier call returned is written by its name."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._named: list[tuple[Any, str]] = [(lpv, "lpv")]

    def call(self, target: str | None, owner: Any, path: str, /, *arguments: Any, **keywords: Any) -> Any:
        """Run ``target = owner.path(*arguments, **keywords)``, without the keywords that are None."""
        keywords = {key: value for key, value in keywords.items() if value is not None}
        value = attrgetter(path)(owner)(*arguments, **keywords)
        start = f"{self.code_of(owner)}.{path}("
        if target is not None:
            start = f"{target} = {start}"
        parts = [self.code_of(argument) for argument in arguments]
        parts += [f"{key}={self.code_of(argument)}" for key, argument in keywords.items()]
        line = f"{start}{', '.join(parts)})"
        if len(line) > _WIDTH:
            line = "\n".join([start, *(f"    {part}," for part in parts), ")"])
        self._lines.append(line)
        return value if target is None else self.name(value, target)

    def add(self, statement: str) -> None:
        """Write down a statement that need not run here."""
        self._lines.append(statement)

    def name(self, value: Any, code: str) -> Any:
        """Return `value`, which later calls write as the expression `code`."""
        self._named.append((value, code))
        return value

    def code_of(self, value: Any) -> str:
        """The expression for a value."""
        for known, code in self._named:
            if known is value:
                return code
        if isinstance(value, list):
            return f"[{', '.join(map(self.code_of, value))}]"
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key!r}: {self.code_of(each)}" for key, each in value.items()) + "}"
        # An escape code stands for any sign that the output lacks, so that the printed code still runs.
        return repr(value) if printable(repr(value)) == repr(value) else ascii(value)

    def __str__(self) -> str:
        body = "\n".join(self._lines)
        imports = ["import numpy as np"] if "np." in body else []
        return "\n".join([*imports, "import lpvctrl as lpv", "", body])
