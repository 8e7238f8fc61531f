"""The content of MATLAB's frd and idfrd objects."""

from typing import Any

import numpy as np

from lpvctrl.common.checks import Real, finite_array
from lpvctrl.errors import DataError
from lpvctrl.readers import entries
from lpvctrl.readers.columns import in_rad_per_second
from lpvctrl.readers.labels import KINDS
from lpvctrl.readers.source import Trace

_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "": 1.0}
_SECONDS |= {"minutes": 60.0, "hours": 3600.0, "days": 86400.0, "weeks": 604800.0}


def fields_of(value: Any) -> dict[str, Any]:
    """The fields of one struct or object; empty for anything else."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: value[name].item() for name in value.dtype.names}
    properties = getattr(value, "properties", None)
    return properties if isinstance(properties, dict) else {}


def is_response(value: Any, fields: dict[str, Any]) -> bool:
    """Whether a value is an frd or idfrd, or a struct with their public fields and a unit."""
    if getattr(value, "classname", None) in ("frd", "idfrd") and "Data_" in fields:
        return True
    return {"Frequency", "ResponseData"} <= set(fields) and bool({"FrequencyUnit", "Units"} & set(fields))


def traces_of(fields: dict[str, Any], entry: Any) -> list[Trace]:
    """The responses of an object: one, or one for each model of a model array."""
    fields = fields_of(fields.get("lti")) | fields
    time_unit = _text(fields, "TimeUnit_", "TimeUnit")
    if time_unit not in _SECONDS:
        raise DataError(f"The time unit of the frd is {time_unit!r}. Convert it with chgTimeUnit(sys, 'seconds').")
    if "Data_" not in fields:
        return [_trace(fields, _text(fields, "FrequencyUnit", "Units"), _SECONDS[time_unit], entry, 0)]
    # The FrequencyUnit_ of such an object is for display: its numbers are stored in rad/TimeUnit.
    data = fields["Data_"]
    models = [fields_of(item) for item in (data.ravel(order="F") if isinstance(data, np.ndarray) else [data])]
    return [
        _trace(model, _text(model, "FreqUnits") or "rad/TimeUnit", _SECONDS[time_unit], entry, i)
        for i, model in enumerate(models)
    ]


def _text(fields: dict[str, Any], *names: str) -> str:
    """The text in whichever of these fields the object has; empty if it has none."""
    return "".join(str(item) for name in names if name in fields for item in np.ravel(fields[name])[:1])


def _trace(model: dict[str, Any], unit: str, seconds: float, entry: Any, index: int) -> Trace:
    """One model, whose frequencies are in this `unit` and whose unit of time lasts so many `seconds`."""
    lines = finite_array(model.get("Frequency"), "The frequency of the frd").ravel()
    response = np.asarray(model.get("Response", model.get("ResponseData")))
    if response.size == len(lines):
        response = response.reshape(1, 1, -1)
    if response.ndim != 3 or response.shape[2] != len(lines) or response.dtype.kind not in "iufc":
        raise DataError(
            f"The frd has {len(lines)} frequencies but a response of shape {response.shape}. Save one model, or "
            "the arrays that frdata gives."
        )
    if unit in ("rad/TimeUnit", "cycles/TimeUnit"):
        omega = in_rad_per_second(lines, "rad/s" if unit.startswith("rad") else "Hz") / seconds
    elif KINDS.get(unit) == "frequency":
        omega = in_rad_per_second(lines, unit)
    else:
        raise DataError(f"The frequency unit of the frd is {unit!r}. Convert it with chgFreqUnit(sys, 'rad/s').")
    # MATLAB's Ts is 0 in continuous time, and -1 if it is not specified. Delays count samples unless it is 0.
    stated = finite_array(model.get("Ts", []), "Ts of the frd")
    ts = float(stated.flat[0]) if stated.size else -1.0
    delay = _delays(model, response.shape[:2])[..., None]
    values = response * np.exp(-1j * omega * delay * (ts or 1) * seconds)
    if ts < 0 and entries.chosen(Trace(omega, delay.astype(complex)), entry, "The frd").response.any():
        raise DataError("The frd has a delay in samples but no sample time. Set its Ts and save it again.")
    whole = Trace(omega, values, label=f"model {index}", dt=ts * seconds if ts >= 0 else None)
    return entries.chosen(whole, entry, "The frd")


def _delays(model: dict[str, Any], shape: tuple[int, ...]) -> Real:
    """The total delay of each entry, which MATLAB keeps apart from the response."""
    stored = {name.lower(): value for name, value in model.items()}
    stored |= {f"{name.lower()}delay": value for name, value in fields_of(model.get("Delay")).items()}
    total = np.zeros(shape)
    for name, layout in (("inputdelay", (1, -1)), ("outputdelay", (-1, 1)), ("iodelay", shape)):
        values = finite_array(stored.get(name, 0), "A delay of the frd")
        if values.any():
            total += values.reshape(layout) if values.size > 1 else values.item()
    return total
