"""What a universal file states about a response: its unit system, its quantities and its directions."""

import math
from typing import Any

from lpvctrl.readers.source import Convention

#: For each specific data type: its name, and its exponents of length, force and temperature along an axis and
#: about one. They are those of Addendum A to dataset 58.
_QUANTITIES = {
    2: ("stress", (-2, 1, 0), (-1, 1, 0)),
    3: ("strain", (0, 0, 0), (0, 0, 0)),
    5: ("temperature", (0, 0, 1), (0, 0, 1)),
    6: ("heat flux", (1, 1, 0), (1, 1, 0)),
    8: ("displacement", (1, 0, 0), (0, 0, 0)),
    9: ("force", (0, 1, 0), (1, 1, 0)),
    11: ("velocity", (1, 0, 0), (0, 0, 0)),
    12: ("acceleration", (1, 0, 0), (0, 0, 0)),
    13: ("force", (0, 1, 0), (1, 1, 0)),
    15: ("pressure", (-2, 1, 0), (-1, 1, 0)),
    16: ("mass", (-1, 1, 0), (1, 1, 0)),
    17: ("time", (0, 0, 0), (0, 0, 0)),
    18: ("frequency", (0, 0, 0), (0, 0, 0)),
    19: ("rpm", (0, 0, 0), (0, 0, 0)),
}
_UNKNOWN = 0
_GENERAL = 1
_AXES = {1: "X", 2: "Y", 3: "Z", 4: "RX", 5: "RY", 6: "RZ"}
#: pyuff's prefixes for the fields of the output and of the input.
_SIDES = {"output": ("ordinate", "rsp"), "input": ("orddenom", "ref")}


def of(dataset: dict[str, Any], units: dict[str, Any] | None) -> tuple[Convention, ...]:
    """The conventions of a dataset 58 under a dataset 164. What the file leaves unknown is left out."""
    found = [_unit_system(dataset, units)]
    directions = []
    for side, (field, node) in _SIDES.items():
        kind = dataset[f"{field}_spec_data_type"]
        direction = dataset[f"{node}_dir"]
        if kind not in (_UNKNOWN, _GENERAL):
            name = _QUANTITIES[kind][0] if kind in _QUANTITIES else f"data type {kind}"
            found.append(Convention(f"with different quantities as {side}", name, name))
        if axis := _AXES.get(abs(direction)):
            found.append(Convention(f"with the {side} along different axes", axis, axis))
        directions.append(f"{'-' if direction < 0 else '+'}{axis or 'scalar'}")
    # Reversing both directions leaves the response as it is.
    reverse = (dataset["rsp_dir"] < 0) != (dataset["ref_dir"] < 0)
    return (*found, Convention("with opposite signs of direction", reverse, " over ".join(directions)))


def _unit_system(dataset: dict[str, Any], units: dict[str, Any] | None) -> Convention:
    """Systems differ only if they scale this response differently: mm/mN is m/N. No dataset 164 means SI."""
    factors = [units[name] if units else 1.0 for name in ("length", "force", "temp")]
    shown = f"{units['units_description'] or units['units_code']}" if units else "SI by default"
    above, below = (_exponents(dataset, *side) for side in _SIDES.values())
    if above is not None and below is not None and all(0 < factor < math.inf for factor in factors):
        factors = [math.prod(f ** (a - b) for f, a, b in zip(factors, above, below, strict=True))]
        if not math.isclose(factors[0], 1):
            shown += f" at {factors[0]:.6g} times the SI value"
    # Writers round the factors differently, so four digits are compared.
    digits = [f"{factor:.4g}" for factor in factors]
    return Convention("in different unit systems", "SI" if set(digits) == {"1"} else tuple(digits), shown)


def _exponents(dataset: dict[str, Any], field: str, node: str) -> tuple[int, ...] | None:
    """The powers of length, force and temperature in a quantity; None if the file does not say."""
    kind = dataset[f"{field}_spec_data_type"]
    direction = abs(dataset[f"{node}_dir"])
    stated = tuple(dataset[f"{field}_{name}_unit_exp"] for name in ("len", "force", "temp"))
    if any(stated) and (kind == _GENERAL or not direction):
        return stated
    if kind not in _QUANTITIES:
        return None
    _, along_axis, about_axis = _QUANTITIES[kind]
    return about_axis if _AXES.get(direction, "").startswith("R") else along_axis
