"""Elements in a saved controller, including a user's own, which are code and cannot be stored."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lpvctrl.common.checks import SAME, finite_array, whole_number
from lpvctrl.controller.elements.catalog import PI, PID, Biquad, Gain, Lead, LowPass, Notch
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.entries import Entry
from lpvctrl.controller.elements.network import Network
from lpvctrl.controller.elements.parameters import Tunable
from lpvctrl.controller.saving.document import require_entries
from lpvctrl.controller.scheduled import ScheduledController
from lpvctrl.errors import DataError

_BUILT_IN = {kind.__name__: kind for kind in (Gain, PI, PID, Lead, LowPass, Notch, Biquad)}


def element_records(controller: ScheduledController, network: Network) -> list[dict[str, Any]]:
    """The file's entry for each element, in the order of the controller's parameters."""
    places = [entry for entry, elements in network.entries.items() for _ in elements]
    records = []
    for place, stage, sample in zip(places, network.stages, _samples(controller, network), strict=True):
        element = stage.element
        kind = type(element).__name__
        settings = zip(element.settings.items(), stage.columns, strict=True)
        records.append(
            {
                "entry": list(place),
                "type": kind,
                "name": element.name,
                "parameters": {
                    name: {"table": controller.table[:, column].tolist(), "design": _setting_record(setting)}
                    for (name, setting), column in settings
                },
                "sample": None if _BUILT_IN.get(kind) is type(element) else sample,
            }
        )
    return records


def read_elements(records: Any, classes: Iterable[type[Element]]) -> tuple[dict[Entry, list[Element]], list[Any]]:
    """The elements of each entry, and the column of the table for each of their parameters."""
    if not isinstance(records, list):
        raise DataError(f"Its elements must be a list; got {records!r:.60}. Restore the file from a copy.")
    own = _by_name(classes)
    entries: dict[Entry, list[Element]] = {}
    columns = []
    for record in records:
        require_entries(record, ("entry", "type", "name", "parameters", "sample"), "Each of its elements")
        kind = (_BUILT_IN if record["sample"] is None else own).get(str(record["type"]))
        if kind is None:
            raise DataError(
                f"Its element {record['type']!r} is code, which a file cannot hold. Pass that class: "
                "LPVController.load(path, elements=[...])."
            )
        require_entries(record["parameters"], kind.parameters, f"The entry parameters of its {kind.__name__}")
        settings = {}
        for name in kind.parameters:
            stored = record["parameters"][name]
            require_entries(stored, ("table", "design"), f"Its parameter {name}")
            settings[name] = _read_setting(stored["design"])
            columns.append(stored["table"])
        # A subclass may have a constructor of its own, so the base class fills in what the file holds.
        element = kind.__new__(kind)
        Element.__init__(element, name=record["name"], **settings)
        entries.setdefault(_read_place(record["entry"], entries), []).append(element)
    return entries, columns


def require_same_elements(records: Any, controller: ScheduledController, network: Network) -> None:
    """Refuse a user's class that gives other polynomials than it did when the file was saved."""
    for record, stage, found in zip(records, network.stages, _samples(controller, network), strict=True):
        if record["sample"] is None:
            continue
        saved = finite_array(record["sample"], f"The sample of {stage.label}")
        if saved.shape != np.shape(found) or not np.allclose(found, saved, rtol=SAME, atol=0):
            raise DataError(
                f"The class {record['type']} gives other polynomials for {stage.label} than when the file was "
                "saved. Pass the class with which the controller was designed."
            )


def _samples(controller: ScheduledController, network: Network) -> list[list[list[float]]]:
    """For each element, the coefficients of its polynomials in s at the lowest and the highest operating point."""
    span = controller.span()
    rows = controller.table[:1] if span is None else controller.values_at(span.T)
    found = []
    for stage in network.stages:
        summands = [stage.summands(values) for values in rows]
        found.append(
            [[float(x) for x in (each.integral, *each.numerator, *each.denominator)] for each in summands]
        )
    return found


def _by_name(classes: Any) -> dict[str, type[Element]]:
    listed = list(classes) if isinstance(classes, Iterable) else [classes]
    if not all(isinstance(kind, type) and issubclass(kind, Element) for kind in listed):
        raise DataError(f"elements must be a list of your subclasses of Element, not instances; got {classes!r}.")
    return {kind.__name__: kind for kind in listed}


def _read_place(value: Any, earlier: Iterable[Entry]) -> Entry:
    numbers = finite_array(value, "The entry of an element")
    if numbers.shape != (2,) or np.any(numbers % 1):
        raise DataError(f"The entry of an element must be [row, column]; got {value!r}. Restore the file.")
    row, column = (whole_number(int(number), "A row or column") for number in numbers)
    if any((row, column) < other for other in earlier):
        raise DataError("Its elements are not listed row by row. Restore the file from a copy, or sort them.")
    return row, column


def _setting_record(setting: float | Tunable) -> Any:
    if not isinstance(setting, Tunable):
        return setting
    low, high = setting.bounds
    return {"start": setting.start, "lowest": low, "highest": high, "scheduled": setting.scheduled}


def _read_setting(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    require_entries(record, ("start", "lowest", "highest", "scheduled"), "The design of a parameter")
    return Tunable(record["start"], bounds=(record["lowest"], record["highest"]), scheduled=record["scheduled"])
