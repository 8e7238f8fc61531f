"""The JSON envelope of a saved controller: format, version and checksum."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lpvctrl.common.files import write_atomically
from lpvctrl.errors import DataError

FORMAT = "lpvctrl-controller"
#: The newest version; every earlier one is read too.
VERSION = 3
_COUNTS = ("version", "order", "degree", "integrators", "preview")


def write_document(path: str | os.PathLike[str], version: int, content: dict[str, Any]) -> None:
    """Write `content` with each list of numbers on one line."""
    document = {"format": FORMAT, "version": version, **content}
    text = json.dumps({**document, "checksum": _checksum(document)}, indent=2, allow_nan=False)
    # A string never holds a raw line break, so this matches lists only.
    text = re.sub(r"\[\n([-+.,e\d\s]+)\]", lambda row: f"[{' '.join(row[1].split())}]", text)
    write_atomically(path, (text + "\n").encode())


def read_document(path: str | os.PathLike[str]) -> tuple[int, dict[str, Any]]:
    """The version and the content of a file whose envelope is in order."""
    try:
        document = json.loads(Path(path).expanduser().read_bytes(), object_pairs_hook=_record)
    except DataError:
        raise
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"It is damaged or is not JSON ({error}). Restore it from a copy, or save the controller again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f'It lacks "format": "{FORMAT}". Give a file written by LPVController.save.')
    version = document.get("version")
    if type(version) is not int or not 1 <= version <= VERSION:
        newer = isinstance(version, int) and version > VERSION
        remedy = "It comes from a newer release: upgrade lpvctrl." if newer else "The file is damaged."
        raise DataError(f"Its format version is {version!r}, and this release reads 1 to {VERSION}. {remedy}")
    if "checksum" not in document and "design" in document:
        document["design"] = None  # The file was edited, so the verdict is no longer about this controller.
    if "checksum" in document and document.pop("checksum") != _checksum(document):
        raise DataError(
            "Its content does not match its checksum, so it was damaged or edited. Restore it from a copy. "
            'If the edit was meant, delete the "checksum" entry and analyse the controller again.'
        )
    return version, {key: value for key, value in document.items() if key not in ("format", "version")}


def require_entries(record: Any, names: Iterable[str], label: str) -> None:
    """Refuse a `record` that does not have exactly the entries `names`."""
    expected = set(names)
    if not isinstance(record, dict):
        raise DataError(f"{label} must be an object with the entries {sorted(expected)}; got {record!r:.60}.")
    missing = sorted(expected - set(record))
    unknown = sorted(set(record) - expected)
    faults = [
        f"{what} {keys}" for what, keys in (("lacks", missing), ("has the unknown entries", unknown)) if keys
    ]
    if faults:
        raise DataError(f"{label} {' and '.join(faults)}. Restore the file from a copy, or correct it.")


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise DataError(f"It holds the entry {key!r} twice. Delete the wrong one.")
        if isinstance(value, list) and _holds_flag(value):
            raise DataError(f"Its entry {key!r} holds true or false where a number belongs. Correct it.")
        # Some JSON writers spell every number with a point.
        whole = key in _COUNTS and isinstance(value, float) and value.is_integer()
        record[key] = int(value) if whole else value
    return record


def _holds_flag(value: Any) -> bool:
    return any(map(_holds_flag, value)) if isinstance(value, list) else isinstance(value, bool)


def _checksum(document: dict[str, Any]) -> str:
    """A digest of the values, whatever the layout, the order of entries and the spelling of numbers."""

    def number(text: str) -> float:
        return float(text) + 0.0

    values = json.loads(json.dumps(document), parse_int=number, parse_float=number)
    return hashlib.sha256(json.dumps(values, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
