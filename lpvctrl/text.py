"""Text that can be printed whatever the code page of the output."""

import locale
import sys
import unicodedata

_SPELLED = {
    **dict.fromkeys("−–—", "-"),
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "×": "x", "·": "*", "√": "sqrt", "∞": "inf"},
    **{"°": "deg", "²": "^2", "³": "^3", "µ": "u", "‖": "||", "→": "->", "↑": "up", "↓": "down"},
}


def printable(text: str) -> str:
    """`text` with the characters that the output lacks spelled out, such as gamma for γ.

    The output is the standard one, or a file opened without an encoding. On Windows that file has a code page
    even where the console has Unicode.
    """
    if text.isascii():
        return text
    encodings = {getattr(sys.stdout, "encoding", None) or "utf-8", locale.getpreferredencoding(False)}
    lacking = {sign for sign in set(text) if not all(_has(encoding, sign) for encoding in encodings)}
    return text.translate({ord(sign): _spelled(sign) for sign in lacking})


def _has(encoding: str, sign: str) -> bool:
    try:
        sign.encode(encoding)
    except (UnicodeError, LookupError):
        return sign.isascii()
    return True


def _spelled(sign: str) -> str:
    """The sign in ASCII: its usual spelling, its name if Greek, its plain form, or else its escape code."""
    if sign in _SPELLED:
        return _SPELLED[sign]
    words = unicodedata.name(sign, "").split()
    if len(words) == 4 and words[0] == "GREEK" and words[2] == "LETTER":
        return words[3].lower() if words[1] == "SMALL" else words[3].capitalize()
    plain = "".join(part for part in unicodedata.normalize("NFKD", sign) if not unicodedata.combining(part))
    return plain if plain and plain.isascii() else sign.encode("ascii", "backslashreplace").decode()
