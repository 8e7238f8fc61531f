"""NumPy archives, read without unpickling."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lpvctrl.errors import DataError
from lpvctrl.readers import archives, source
from lpvctrl.readers.arrays import traces_of
from lpvctrl.readers.source import Hints, Trace


def read(path: Path, hints: Hints) -> list[Trace]:
    """The responses in an archive."""
    return traces_of(load_arrays(path), hints, str(path))


def load_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of an archive. Arrays of Python objects are left unread."""
    arrays: dict[str, NDArray[Any]] = {}
    pickled = []
    total = 0
    with archives.opened(path, "NumPy archive") as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise DataError("This is a ZIP archive without NumPy arrays. Unpack it, and name the files in it.")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                version = npy.read_magic(stream)
                read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
                if dtype.hasobject:
                    pickled.append(name)
                    continue
                total += math.prod(shape) * dtype.itemsize
                source.require_size(total, source.MAX_BYTES, "It unpacks to")
                stream.seek(0)
                array = npy.read_array(stream, allow_pickle=False)
            fields = array.dtype.names or ()
            arrays |= {f"{name}.{field}": array[field] for field in fields} or {name: array}
    # Pickled notes do no harm beside arrays that can be a response: a complex one, or three real ones.
    if pickled and not any(np.iscomplexobj(array) for array in arrays.values()) and len(arrays) < 3:
        raise DataError(
            f"{', '.join(pickled)} holds pickled Python objects, which are never loaded because they can run "
            "code. Save plain numeric arrays."
        )
    return arrays
