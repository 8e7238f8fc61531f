"""Universal files: the frequency responses among their datasets 58."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from lpvctrl.data.readers import source
from lpvctrl.data.readers.columns import Column, interpret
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
    if not re.search(rb"\n {4}-1[\s\x00\x1a]*$", path.read_bytes()[-4096:].replace(b"    -1", b"\n    -1")):
        raise DataError(
            "The universal file does not end with the line '    -1', so it is cut short. Export it again."
        )
    with source.parsing("universal file"):
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(int(i)) for i in np.flatnonzero(file.get_set_types() == 58)]
    responses = [each for each in sets if each["func_type"] in _RESPONSES]
    if not responses:
        kinds = sorted({_FUNCTIONS.get(each["func_type"], f"function type {each['func_type']}") for each in sets})
        raise DataError(
            f"Expected a frequency response (dataset 58, function type 4), but the file holds: "
            f"{', '.join(kinds) or 'no dataset 58'}. For time records, use FrozenFRF.from_time_data."
        )
    return [_trace(each, hints, str(path)) for each in responses]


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
