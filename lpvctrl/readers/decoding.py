"""From the bytes of a text file to clean lines."""

import codecs
import re
import unicodedata

from lpvctrl.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

#: Typographic signs and invisible characters. Superscripts are kept apart from the digits before them.
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a\x0c", "")
    | {raised: f"^{digit}" for digit, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
)


def text_lines(content: bytes, encoding: str | None) -> list[str]:
    """The lines of a file, made plain."""
    return re.split(r"\r*\n|\r|\u2028", plain(decode(content, encoding)))


def plain(text: str) -> str:
    """Text with typographic forms of digits, signs and spaces made plain."""
    if text.isascii() and "\x1a" not in text and "\x0c" not in text:
        return text
    # A degree sign and a byte-order mark look like this once UTF-8 has been read as a code page and saved again.
    text = text.replace("Â°", "°").replace("ï»¿", "")
    return unicodedata.normalize("NFKC", text.translate(_SIGNS))


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file. A byte-order mark overrules `encoding`."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    try:
        text = content.decode(marked or encoding or _unmarked(content))
    except LookupError:
        raise DataError(f"encoding={encoding!r} is unknown. Give a name such as 'cp1251'.") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise DataError(
                f"The text is not valid {error.encoding} at byte {error.start}. Save it again."
            ) from None
        # Code pages agree on digits and Latin letters, so at worst a name is not recognised.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError(
            "This is a binary file of an unknown kind. Export CSV, or an .xlsx, .mat, .npz, .tdms or UFF58 file."
        )
    return text


def _unmarked(content: bytes) -> str:
    """The encoding of a file without a byte-order mark. In UTF-16, every other byte of ASCII text is zero."""
    start = content[:2000]
    for zeros, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return name
    return "utf-8"
