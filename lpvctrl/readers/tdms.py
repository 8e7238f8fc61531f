"""LabVIEW's TDMS files, whose channels are read as arrays with the names ``group.channel (unit)``."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lpvctrl.errors import warn
from lpvctrl.readers import source
from lpvctrl.readers.arrays import traces_of
from lpvctrl.readers.source import Hints, Trace


def read(path: Path, hints: Hints) -> list[Trace]:
    """The response in channels that hold the frequency and its parts."""
    arrays, _ = load_channels(path)
    return traces_of(arrays, hints, str(path))


def load_channels(path: Path) -> tuple[dict[str, NDArray[Any]], dict[str, dict[str, Any]]]:
    """The scaled values of each channel, and its properties."""
    nptdms = source.optional("nptdms", "tdms", "TDMS files")
    arrays = {}
    properties = {}
    # Given a stream, npTDMS does not consult an index file beside it, which may be out of date.
    with source.parsing("TDMS file"), open(path, "rb") as stream, nptdms.TdmsFile.open(stream) as file:
        channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        size = sum(len(channel) * channel.dtype.itemsize for channel in channels)
        source.require_size(size, source.MAX_BYTES, "It unpacks to")
        for channel in channels:
            unit = channel.properties.get("unit_string")
            name = f"{channel.group_name}.{channel.name}" + (f" ({unit})" if unit else "")
            arrays[name] = channel[:]
            properties[name] = dict(channel.properties)
        incomplete = file.file_status.incomplete_final_segment
    if incomplete:
        warn(f"{path} ends in the middle of its data, as after a crash or a partial copy. The rest was read.")
    return arrays, properties
