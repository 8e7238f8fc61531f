"""Telling the format of a file, by its first bytes where they tell."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from lpvctrl.errors import DataError
from lpvctrl.readers import source

Format = Literal["npz", "workbook", "matlab", "uff", "tdms", "text"]

_OLD_OFFICE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
#: A universal file starts with a line that holds -1, and one with the number of a dataset.
_UFF_START = re.compile(rb"(\xef\xbb\xbf)?\s*-1 *[\r\n]+ +\d+b?\s")
_OTHER_WORKBOOKS = {"xl/workbook.bin": "a binary workbook (.xlsb)", "content.xml": "an OpenDocument file (.ods)"}


def format_of(file: Path) -> Format:
    """The format. Spreadsheets of a kind that is not read are refused by name."""
    with open(file, "rb") as stream:
        start = stream.read(512)
    suffix = file.suffix.lower()
    if start.startswith(_OLD_OFFICE):
        raise _other_workbook("an old Excel workbook (.xls) or one with a password")
    if start.startswith(b"TDSm") or suffix == ".tdms":
        return "tdms"
    if suffix == ".npz":
        return "npz"
    if start.startswith(b"PK\x03\x04"):
        with source.parsing("workbook or NumPy archive"), zipfile.ZipFile(file) as archive:
            names = archive.namelist()
        for part, kind in _OTHER_WORKBOOKS.items():
            if part in names:
                raise _other_workbook(kind)
        return "workbook" if "[Content_Types].xml" in names else "npz"
    # Since version 5, MATLAB's header ends in the byte order. Version 4 has no header.
    has_matlab_header = start[126:128] in (b"IM", b"MI") and b"\0" in start[:128]
    if has_matlab_header or (suffix == ".mat" and b"\0" in start):
        return "matlab"
    if _UFF_START.match(start) or suffix in (".uff", ".unv"):
        return "uff"
    return "text"


def _other_workbook(kind: str) -> DataError:
    return DataError(f"This is {kind}, which is not read. Save it as a plain .xlsx workbook, or as CSV.")
