"""Which names the generated files and their symbols may have."""

import re
from typing import Any

from lpvctrl.errors import DataError

_KEYWORDS = """
alignas alignof asm auto bool break case char const constexpr continue default do double else enum extern false
float for goto if inline int long nullptr register restrict return short signed sizeof static static_assert
struct switch thread_local true typedef typeof typeof_unqual union unsigned void volatile while
main NULL EOF NAN INFINITY stdin stdout stderr
"""
# A header of one of these names would hide the system's own, or is a device on Windows.
_FILES = """
assert complex ctype errno features fenv float inttypes iso646 limits locale math setjmp signal stdalign stdarg
stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string strings tgmath threads time
uchar unistd wchar wctype con prn aux nul com[0-9] lpt[0-9]
"""
#: C99 tells identifiers apart by their first 63 characters, and the longest suffix has 6.
_LONGEST = 57


def c_name(name: Any) -> str:
    """Return `name` if it is an ordinary C identifier that is also safe as a file name."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        reason = "is not a C identifier"
    elif name in _KEYWORDS.split() or name.startswith("_") or "__" in name:
        reason = "is a keyword or a reserved name in C"
    elif re.fullmatch("|".join(_FILES.split()), name, re.IGNORECASE):
        reason = "is reserved: a standard header or a device has that name"
    elif len(name) > _LONGEST:
        reason = f"is longer than {_LONGEST} characters"
    else:
        return name
    raise DataError(
        f"The name {name!r} {reason}. Use a letter followed by ASCII letters, digits and single underscores, "
        "such as 'arm_controller'."
    )
