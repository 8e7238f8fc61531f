"""A controller as C99 source."""

import os
from pathlib import Path
from typing import Any

from lpvctrl.common.files import write_atomically
from lpvctrl.controller.running.arguments import Limits
from lpvctrl.controller.running.law import ControlLaw, require_discrete
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.errors import DataError
from lpvctrl.export.c_names import c_name
from lpvctrl.export.c_source import MARK, header, source
from lpvctrl.export.c_syntax import Dialect
from lpvctrl.export.provenance import controller_of, warn_if_unsound
from lpvctrl.export.rounding import warn_about_rounding


def export_c(
    controller: Any,
    folder: str | os.PathLike[str],
    *,
    name: str,
    limits: Limits = None,
    anti_windup: bool = True,
    tracking_time: float | None = None,
    clamp: bool = True,
    keep_direction: bool = False,
    feedforward: Any = None,
    precision: str = "double",
    plant: FrozenFRF | CoprimeFactorPair | None = None,
) -> list[Path]:
    """Write NAME.h and NAME.c, which compute what `LPVController.runtime` does.

    They declare ``void NAME_reset(NAME_state *)`` and ``double NAME_step(NAME_state *, double e, const double
    *p)``, or for MIMO ``void NAME_step(NAME_state *, const double *e, const double *p, double *u)``.
    ``NAME_track`` is `Runtime.track`, and with `limits`, ``NAME_set_limits`` is `Runtime.set_limits`.
    With a `feedforward`, the step and the track take r after p.
    The code is C99 without allocation or mutable globals. It is yours, free of lpvctrl's licence.

    Parameters
    ----------
    controller : LPVController, or the result of a design
        Discrete, with constant, affine, polynomial or piecewise-linear scheduling. The files record the γ, the
        verdict and the range of its design.
    folder : path
        Created if missing. An earlier export of the same name is replaced; any other file is left alone.
    name : str
        A C identifier, for the files and as the prefix of their symbols.
    limits, anti_windup, tracking_time, clamp, keep_direction, feedforward
        As for `LPVController.runtime`.
    precision : {"double", "single"}
        With "single" every ``double`` becomes ``float``.
    plant : FrozenFRF or CoprimeFactorPair, optional
        With single precision, also check the frozen loops round this plant.

    Returns
    -------
    list of Path
        The header and the source.

    Warns
    -----
    LPVWarning
        If the design is not certified. If rounding to single precision destabilises a pole of a frozen
        controller, or changes its response or the sensitivity by more than 1 %.
    """
    controller = controller_of(controller)
    name = c_name(name)
    if precision not in ("double", "single"):
        raise DataError(f"precision must be 'double' or 'single'; got {precision!r}.")
    require_discrete(controller, "export_c")
    law = ControlLaw(controller, limits, anti_windup, tracking_time, clamp, keep_direction, feedforward)
    dialect = Dialect("double" if precision == "double" else "float")
    folder = Path(folder).expanduser()
    files = {folder / f"{name}.h": header(law, name, dialect), folder / f"{name}.c": source(law, name, dialect)}
    warn_if_unsound(controller)
    if precision == "single":
        warn_about_rounding(controller, plant)
    for path in files:
        if path.exists() and MARK.encode() not in path.read_bytes():
            raise DataError(f"{path} exists and was not written by export_c. Move it, or choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    _write_pair(files)
    return list(files)


def _write_pair(files: dict[Path, str]) -> None:
    """Write both files or neither: an old source under a new header would compile, and overrun its state."""
    header_path, source_path = files
    old_header = header_path.read_bytes() if header_path.exists() else None
    write_atomically(header_path, files[header_path].encode("ascii"))
    try:
        write_atomically(source_path, files[source_path].encode("ascii"))
    except BaseException:
        if old_header is None:
            header_path.unlink()
        else:
            write_atomically(header_path, old_header)
        raise
