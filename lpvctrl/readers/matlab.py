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

_COMPRESSED = 15
_MAX_DEPTH = 20


def read(path: Path, hints: Hints) -> list[Trace]:
    """The responses in a MATLAB file."""
    named, lacking = load_named(path)
    objects = {name: value for name, value in named.items() if isinstance(value, dict)}
    chosen = under(objects, hints.variable) if hints.columns is None else {}
    if len(chosen) > 1:
        raise DataError(
            f"The file holds several frequency responses: {', '.join(list(chosen)[:40])}. "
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
        named = dict(
            item for name, value in variables.items() if name[:2] != "__" for item in _walk(name, value, 0)
        )
    return named, lacking


def _load(path: Path) -> tuple[dict[str, Any], str]:
    """The variables, and what to install if some could not be opened."""
    version = scipy.io.matlab.matfile_version(str(path), appendmat=False)[0]
    if version == 2:
        matio = source.optional("matio", "matlab", "MATLAB 7.3 files")
        _require_small_hdf5(path)
        return matio.load_from_mat(str(path), raw_data=True), ""
    if version == 1:
        _require_small_streams(path)
    variables = scipy.io.loadmat(str(path), appendmat=False)
    if "__function_workspace__" not in variables:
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
    h5py = source.optional("h5py", "matlab", "MATLAB 7.3 files")
    sizes: list[int] = []

    def visit(name: str, link: Any) -> None:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            sizes.append(-1)
        elif isinstance(item, h5py.Dataset):
            sizes.append(item.nbytes)

    with h5py.File(path, "r") as file:
        file.visititems_links(visit)
    if -1 in sizes:
        raise DataError("The file links to data elsewhere, which MATLAB's own files never do. Save it again.")
    source.require_size(sum(sizes), source.MAX_BYTES, "It unpacks to")


def _walk(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Every array under its full name, and every frequency-response object as the dict of its fields."""
    if depth > _MAX_DEPTH:
        return
    fields = matlab_frd.fields_of(value)
    if matlab_frd.is_response(value, fields):
        yield name, fields
    elif fields:
        if isinstance(value, np.ndarray):
            for key, item in fields.items():
                yield from _walk(f"{name}.{key}", item, depth + 1)
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        flat = value.ravel(order="F")
        for i in range(flat.size):
            item = flat[i : i + 1] if value.dtype.names else flat[i]
            yield from _walk(f"{name}[{i}]", item, depth + 1)
    elif isinstance(value, np.ndarray):
        yield name, np.asarray(value)
