"""What is exported: a controller, or a design's result with its verdict."""

from typing import Any

from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError, warn
from lpvctrl.synthesis.result import SynthesisResult


def controller_of(source: Any) -> LPVController:
    """`source` itself, or the controller of a result."""
    controller = getattr(source, "controller", source)
    if not isinstance(controller, LPVController):
        raise DataError(
            f"controller must be an LPVController or the result of a design; got {type(source).__name__}."
        )
    return controller


def warn_if_unsound(source: Any) -> None:
    """Warn of a controller that comes from a design without a certificate, or from one that fails at its rate."""
    record = controller_of(source).record
    if record is not None and not record.certified:
        warn(
            "The design of this controller is NOT certified, so its loop may be unstable. Settle the findings "
            "of its result before it goes on a machine."
        )
    result = getattr(source, "result", source)
    if isinstance(result, SynthesisResult) and result.fails_in_motion:
        warn(
            "This controller FAILS at the rate for which it was designed; the verdict in its files is for p held. "
            + result.gamma_moving.headline
        )
