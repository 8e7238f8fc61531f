"""Universal files: the frequency responses among their datasets 58."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from lpvctrl.data.readers import source
from lpvctrl.data.readers.columns import Column, interpret
from lpvctrl.data.readers.decoding import decode
from lpvctrl.data.readers.labels import Label, read_label
from lpvctrl.data.readers.source import Hints, Trace
from lpvctrl.errors import DataError

# Codes of the format: function types, and the type of an abscissa that is a frequency in Hz.
_FUNCTIONS = {0: "general function", 1: "time record", 2: "auto spectrum", 3: "cross spectrum", 6: "coherence"}
_RESPONSES = (4, 5)
_FREQUENCY = 18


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
        sets = [file.read_sets(int(i)) for i in np.flatnonzero(file.get_set_types() == 58)]
    responses = [each for each in sets if each["func_type"] in _RESPONSES]
    if not responses:
        kinds = sorted({_FUNCTIONS.get(each["func_type"], f"function type {each['func_type']}") for each in sets})
        raise DataError(
            f"Expected a frequency response (dataset 58, function type 4), but the file holds: "
            f"{', '.join(kinds) or 'no dataset 58'}. For time records, use FrozenFRF.from_time_data."
        )
    return [_trace(each, hints, str(path)) for each in responses]


def _tidy(content: bytes, encoding: str | None) -> bytes:
    """A text file in UTF-8 without blanks after its numbers, as pyuff needs it; a binary one as it is."""
    if re.search(rb"[\r\n] {4}58[bB]", content):
        return content
    return re.sub(r"(?<=\d)[ \t]+(?=[\r\n]|\Z)", "", decode(content, encoding)).encode()


def _trace(dataset: dict[str, Any], hints: Hints, file: str) -> Trace:
    name = (
        f"{dataset['id1']}, node {dataset['rsp_node']}:{dataset['rsp_dir']} "
        f"over {dataset['ref_node']}:{dataset['ref_dir']}"
    )
    count, lines, values = dataset["num_pts"], dataset["x"], dataset["data"]
    # Writers may fill the last line with zeros.
    if len(values) < count or values[count:].any() or not np.iscomplexobj(values):
        raise DataError(
            f"The dataset {name!r} announces {count} lines and holds {len(values)} "
            f"{'complex' if np.iscomplexobj(values) else 'real'} values. Export the whole complex response again."
        )
    unit = dataset["abscissa_axis_units_lab"].strip()
    if unit.upper() in ("", "NONE"):
        unit = "Hz" if dataset["abscissa_spec_data_type"] == _FREQUENCY else ""
    columns = [
        Column("frequency", read_label(f"frequency ({unit})"), lambda: lines[:count], f"unit {unit!r}"),
        Column("response", Label("complex", "complex"), lambda: values[:count], "complex"),
    ]
    whole = interpret(columns, hints.columns, file)
    units = [dataset[f"{axis}_axis_units_lab"].strip() for axis in ("ordinate", "orddenom")]
    return Trace(whole.omega, whole.response, label=name, unit="/".join(u for u in units if u and u != "NONE"))
