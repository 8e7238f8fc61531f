"""The saved form of a FrozenFRF: a NumPy archive of plain arrays, with a format name and a version."""

import io
from typing import Any

import numpy as np

from lpvctrl.common.files import write_atomically
from lpvctrl.errors import DataError
from lpvctrl.readers import npz, source

FORMAT = "lpvctrl.FrozenFRF"

#: Version 1 holds single loops, and is still written for them so that earlier releases open the file. Version 2
#: holds matrices.
VERSIONS = ("1", "2")

#: The arrays of both versions. Only `std` may be absent.
FIELDS = ("omega", "response", "points", "dt", "std")


def save(path: source.FilePath, fields: dict[str, Any]) -> None:
    """Write the fields that are not None."""
    buffer = io.BytesIO()
    present = {name: value for name, value in fields.items() if value is not None}
    is_single_loop = fields["response"].ndim == 2
    np.savez(buffer, format=FORMAT, version=1 if is_single_loop else 2, **present)
    source.require_size(buffer.tell(), source.MAX_BYTES, "The saved file would have")
    write_atomically(path, buffer.getvalue())


def load(path: source.FilePath) -> dict[str, Any]:
    """The fields of a saved file."""
    arrays = npz.load_arrays(source.checked_path(path))
    if str(arrays.get("format")) != FORMAT:
        raise DataError("This file was not written by FrozenFRF.save. Read it with FrozenFRF.from_files.")
    if str(arrays.get("version")) not in VERSIONS:
        raise DataError(
            f"The file has format version {arrays.get('version')}, but this lpvctrl reads versions "
            f"{' and '.join(VERSIONS)}. Upgrade lpvctrl."
        )
    missing = [name for name in FIELDS if name not in arrays and name != "std"]
    if missing:
        raise DataError(f"The file lacks {', '.join(missing)}, so it is damaged. Save the data again.")
    return {name: arrays.get(name) for name in FIELDS}
