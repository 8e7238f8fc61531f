"""Which names the generated files and their symbols may have."""

import re
from typing import Any

from lpvctrl.errors import DataError, warn

_KEYWORDS = """
alignas alignof asm auto bool break case char const constexpr continue default do double else enum extern false
float for goto if inline int long nullptr register restrict return short signed sizeof static static_assert
struct switch thread_local true typedef typeof typeof_unqual union unsigned void volatile while
main NULL EOF NAN INFINITY stdin stdout stderr
"""
#: A header of one of these names would hide the system's own, or is a device on Windows.
_HEADERS_AND_DEVICES = """
assert complex ctype errno features fenv float inttypes iso646 limits locale math setjmp signal stdalign stdarg
stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string strings tgmath threads time
uchar unistd wchar wctype con prn aux nul com[0-9] lpt[0-9]
"""
#: The standard headers of C or C++ include these in turn, with glibc, musl, newlib, macOS or Windows.
_INCLUDED = """
alloca availability corecrt crtdefs endian gethostuuid libintl newlib nl_types picolibc pthread sal sched
semaphore syscall syslimits vadefs vcruntime xlocale
"""
#: The other headers of POSIX and common ones of Linux and Windows. Only a program that includes them is harmed.
_OPTIONAL = """
aio byteswap conio cpio devctl direct dirent dlfcn elf err error fcntl fmtmsg fnmatch ftw getopt glob grp iconv
intrin io langinfo libgen malloc memory monetary mqueue ndbm netdb poll process pwd regex search spawn stropts
syslog tar termios trace ulimit utime utmpx windows winsock winsock2 wordexp
"""
#: C99 tells identifiers apart by their first 63 characters, and the suffixes differ within 6.
_LONGEST = 57


def c_name(name: Any) -> str:
    """Return `name` if it is an ordinary C identifier that is also safe as a file name."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        reason = "is not a C identifier"
    elif name in _KEYWORDS.split() or name.startswith("_") or "__" in name:
        reason = "is a keyword or a reserved name in C"
    elif re.fullmatch("|".join((_HEADERS_AND_DEVICES + _INCLUDED).split()), name, re.IGNORECASE):
        reason = "is reserved: a system header or a device has that name"
    elif len(name) > _LONGEST:
        reason = f"is longer than {_LONGEST} characters"
    else:
        if name.lower() in _OPTIONAL.split():
            warn(
                f"{name}.h is also a system header, and yours will hide it from a program that has the folder on "
                f"its include path. Choose another name, such as '{name}_controller'."
            )
        return name
    raise DataError(
        f"The name {name!r} {reason}. Use a letter followed by ASCII letters, digits and single underscores, "
        "such as 'arm_controller'."
    )
