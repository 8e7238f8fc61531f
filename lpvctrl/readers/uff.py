"""Universal files: the frequency responses among their datasets 58."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from lpvctrl.errors import DataError
from lpvctrl.readers import source, uff_conventions
from lpvctrl.readers.columns import Column
from lpvctrl.readers.decoding import decode
from lpvctrl.readers.labels import Label, read_label
from lpvctrl.readers.source import Hints, Trace
from lpvctrl.readers.suggestions import interpret

#: The format's codes for functions that are no response, and for the frequency response and the transmissibility.
_FUNCTIONS = {0: "general function", 1: "time record", 2: "auto spectrum", 3: "cross spectrum", 6: "coherence"}
_RESPONSES = (4, 5)
#: The unit that goes with a type of abscissa.
_ABSCISSAS = {18: "Hz", 19: "rpm"}
#: The numbers of the datasets that hold a function and a system of units.
_FUNCTION = 58
_UNITS = 164
#: The codes of a binary dataset for numbers of other formats than IEEE 754.
_OLD_FLOATS = {1: "DEC VMS", 3: "IBM 370"}
#: The header of a binary dataset of complex doubles at uneven spacing, with its number of lines.
_UNEVEN_DOUBLES = re.compile(rb" {4}58[bB][^\n]*\n(?:[^\n]*\n){6} +6 +(\d+) +0 [^\n]*\n(?:[^\n]*\n){4}")
_END = re.compile(rb"[\r\n]{0,2} {4}-1")


def read(path: Path, hints: Hints) -> list[Trace]:
    """The frequency responses and transmissibilities in a universal file."""
    pyuff = source.optional("pyuff", "uff", "UFF files")
    content = _tidy(path.read_bytes(), hints.encoding)
    if not content.rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
        raise DataError("A universal file ends with the line '    -1'. This one is cut short: export it again.")
    with TemporaryDirectory() as folder, source.parsing("universal file"):
        copy = Path(folder, "copy.uff")  # pyuff reads only from a path.
        copy.write_bytes(content)
        file = pyuff.UFF(str(copy))
        found = [_dataset(file, i) for i, kind in enumerate(file.get_set_types()) if kind in (_FUNCTION, _UNITS)]
    units = next((each for each in found if each["type"] == _UNITS), None)
    responses = []
    for each in found:  # Units hold until the next ones.
        if each["type"] == _UNITS:
            units = each
        elif each["func_type"] in _RESPONSES:
            responses.append(_trace(each, units, hints, str(path)))
    if not responses:
        codes = {each["func_type"] for each in found if each["type"] == _FUNCTION}
        kinds = sorted(_FUNCTIONS.get(code, f"function type {code}") for code in codes)
        raise DataError(
            f"Expected a frequency response (dataset 58, function type 4), but the file holds: "
            f"{', '.join(kinds) or 'no dataset 58'}. Export time records as CSV or as a .mat file, for "
            "TimeRecords.from_files."
        )
    return responses


def _dataset(file: Any, index: int) -> dict[str, Any]:
    """A dataset's fields. Units that cannot be read do not stop a response; they differ from all others."""
    try:
        return dict(file.read_sets(index))
    except Exception:  # pyuff raises nothing more specific.
        if file.get_set_types()[index] != _UNITS:
            raise
        unknown = dict.fromkeys(("length", "force", "temp"), np.nan)
        return {"type": _UNITS, "units_description": "unreadable units", **unknown}


def _tidy(content: bytes, encoding: str | None) -> bytes:
    """A text file in UTF-8 without blanks after its numbers, as pyuff needs it; a binary one widened."""
    if re.search(rb"[\r\n] {4}58[bB]", content):
        return _widened(content)
    return re.sub(r"(?<=\d)[ \t]+(?=[\r\n]|\Z)", "", decode(content, encoding)).encode()


def _widened(content: bytes) -> bytes:
    """Binary datasets with a double in place of each single-precision abscissa beside complex doubles.

    The format has the abscissa in single precision always, but pyuff reads it in the precision of the values.
    """
    parts = []
    done = 0
    for header in _UNEVEN_DOUBLES.finditer(content):
        count = int(header[1])
        byte_order = "<" if header[0][7:13].strip() == b"1" else ">"
        stored, wide = (np.dtype([("x", byte_order + x), ("y", byte_order + "c16")]) for x in ("f4", "f8"))
        end = header.end() + count * stored.itemsize
        if _END.match(content, end):
            lines = np.frombuffer(content, stored, count, header.end())
            parts += [content[done : header.end()], lines.astype(wide).tobytes()]
            done = end
    return b"".join([*parts, content[done:]])


def _trace(dataset: dict[str, Any], units: dict[str, Any] | None, hints: Hints, file: str) -> Trace:
    name = (
        f"{dataset['id1']}, node {dataset['rsp_node']}:{dataset['rsp_dir']} "
        f"over {dataset['ref_node']}:{dataset['ref_dir']}"
    )
    if dataset.get("fp_format") in _OLD_FLOATS:
        raise DataError(
            f"The dataset {name!r} holds numbers in the {_OLD_FLOATS[dataset['fp_format']]} format; expected "
            "IEEE 754. Export it as text."
        )
    count = dataset["num_pts"]
    lines = dataset["x"]
    values = dataset["data"]
    # Writers may fill the last line with zeros.
    if len(values) < count or values[count:].any() or not np.iscomplexobj(values):
        raise DataError(
            f"The dataset {name!r} announces {count} lines and holds {len(values)} "
            f"{'complex' if np.iscomplexobj(values) else 'real'} values. Export the whole complex response again."
        )
    unit = dataset["abscissa_axis_units_lab"].strip()
    if unit.upper() in ("", "NONE"):
        unit = _ABSCISSAS.get(dataset["abscissa_spec_data_type"], "")
    columns = [
        Column("frequency", read_label(f"frequency ({unit})"), lambda: lines[:count], f"unit {unit!r}"),
        Column("response", Label("complex", "complex"), lambda: values[:count], "complex"),
    ]
    whole = interpret(columns, hints.columns, file)
    labels = [dataset[f"{axis}_axis_units_lab"].strip() for axis in ("ordinate", "orddenom")]
    return Trace(
        whole.omega,
        whole.response,
        label=name,
        unit="/".join(label for label in labels if label.upper() not in ("", "NONE")),
        conventions=uff_conventions.of(dataset, units),
        rounded_step=bool(dataset["abscissa_spacing"]),
        place=(_place(dataset, "rsp"), _place(dataset, "ref")),
    )


def _place(dataset: dict[str, Any], side: str) -> tuple[int, int, int]:
    """Node and direction. A reversed direction is another place, since signs are never changed."""
    direction = dataset[f"{side}_dir"]
    return dataset[f"{side}_node"], abs(direction), direction
