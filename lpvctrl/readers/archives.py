"""ZIP archives, which hold NumPy's arrays and Excel's sheets, opened only if they are whole."""

import os
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lpvctrl.readers import source

#: The record that ends an archive starts with this mark. A comment can push it so many bytes from the end.
_END = b"PK\x05\x06"
_REACH = 22 + 0xFFFF
#: The count of members that stands for "too many for this field".
_MANY = 0xFFFF
_CHUNK = 1 << 20


@contextmanager
def opened(path: Path, kind: str) -> Iterator[zipfile.ZipFile]:
    """The archive, after checking its size, its directory and the checksum of every member.

    `zipfile` checks a member only when it is read to its end. Damage to a name or to the directory would
    otherwise look like a file that never had that member.
    """
    with source.parsing(kind), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        source.require_size(sum(member.file_size for member in members), source.MAX_BYTES, "It unpacks to")
        if (announced := _announced(path)) not in (len(members), _MANY):
            raise zipfile.BadZipFile(f"it announces {announced} parts and lists {len(members)}")
        for member in members:
            with archive.open(member) as stream:
                while stream.read(_CHUNK):
                    pass
        yield archive


def _announced(path: Path) -> int:
    """The number of members that the archive's last record states, 10 bytes after its mark."""
    with open(path, "rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _REACH))
        tail = file.read()
    return int(struct.unpack_from("<H", tail, tail.rindex(_END) + 10)[0])
