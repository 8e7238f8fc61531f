"""MATLAB files: plain arrays, nested structs and cells, and frd or idfrd objects."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from lpvctrl.errors import DataError
from lpvctrl.readers import matlab_frd, source
from lpvctrl.readers.arrays import traces_of, under
from lpvctrl.readers.source import Hints, Trace

#: The type of a compressed variable in a file of version 7.
_COMPRESSED = 15
#: Structs and cells are opened down to this depth.
_MAX_DEPTH = 20


def read(path: Path, hints: Hints) -> list[Trace]:
    """The responses in a MATLAB file."""
    named, lacking = load_named(path)
    objects = {name: value for name, value in named.items() if isinstance(value, dict)}
    chosen = under(objects, hints.variable) if hints.columns is None else {}
    if len(chosen) > 1:
        raise DataError(
            f"The file holds several frequency responses: {', '.join(list(chosen)[: source.LISTED])}. "
            f"Choose one, as in variable={next(iter(chosen))!r}."
        )
    if chosen:
        return matlab_frd.traces_of(chosen.popitem()[1], hints.entry)
    try:
        return traces_of({name: value for name, value in named.items() if name not in objects}, hints, str(path))
    except DataError as error:
        others = f" The file also holds the frd objects {', '.join(objects)}." if objects else ""
        raise DataError(f"{lacking} {error}{others}".strip()) from None


def load_named(path: Path) -> tuple[dict[str, Any], str]:
    """The arrays and frequency-response objects by full name, and what to install if some could not be opened."""
    with source.parsing("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The parsers remark on every class that they do not know.
        variables, lacking = _load(path)
        named: dict[str, Any] = {}
        for name, value in variables.items():
            if not name.startswith("__"):
                named.update(_walk(name, value, depth=0))
    return named, lacking


def _load(path: Path) -> tuple[dict[str, Any], str]:
    """The variables, and what to install if some could not be opened."""
    version, _ = scipy.io.matlab.matfile_version(str(path), appendmat=False)
    if version == 2:  # This is MATLAB's version 7.3, which is HDF5.
        matio = source.optional("matio", "matlab", "MATLAB 7.3 files")
        _require_small_hdf5(path)
        return matio.load_from_mat(str(path), raw_data=True), ""
    if version == 1:  # These are its versions 5 to 7.
        _require_small_streams(path)
    variables = scipy.io.loadmat(str(path), appendmat=False)
    if "__function_workspace__" not in variables:  # MATLAB keeps objects there, and SciPy cannot open them.
        return variables, ""
    try:
        matio = source.optional("matio", "matlab", "the MATLAB objects in this file, such as frd,")
    except DataError as error:
        return variables, str(error)
    return matio.load_from_mat(str(path), raw_data=True), ""


def _require_small_streams(path: Path) -> None:
    """Count what the compressed variables unpack to, without keeping it."""
    total = 0
    with open(path, "rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            stream = zlib.decompressobj()
            while kind == _COMPRESSED and (chunk := file.read(min(16384, end - file.tell()))):
                total += len(stream.decompress(chunk))
                source.require_size(total, source.MAX_BYTES, "It unpacks to")
            file.seek(end)


def _require_small_hdf5(path: Path) -> None:
    """Count what the datasets unpack to, and refuse links to other files."""
    h5py = source.optional("h5py", "matlab", "MATLAB 7.3 files")
    with h5py.File(path, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        items = [file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)]
        datasets = [item for item in items if isinstance(item, h5py.Dataset)]
        if len(items) < len(links) or any(dataset.external or dataset.is_virtual for dataset in datasets):
            raise DataError("The file links to data elsewhere, which MATLAB's own files never do. Save it again.")
        source.require_size(sum(dataset.nbytes for dataset in datasets), source.MAX_BYTES, "It unpacks to")


def _walk(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Every array under its full name, and every frequency-response object as the dict of its fields."""
    if depth > _MAX_DEPTH:
        return
    fields = matlab_frd.fields_of(value)
    if matlab_frd.is_response(value, fields):
        yield name, fields
    elif not isinstance(value, np.ndarray):
        return
    elif fields:
        for key, item in fields.items():
            yield from _walk(f"{name}.{key}", item, depth + 1)
    elif value.dtype.names or value.dtype == object:  # This is an array of structs, or a cell array.
        flat = value.ravel(order="F")
        for i in range(flat.size):
            item = flat[i : i + 1] if value.dtype.names else flat[i]
            yield from _walk(f"{name}[{i}]", item, depth + 1)
    else:
        yield name, np.asarray(value)
