"""What is exported: a controller, or a design's result with its verdict."""

from typing import Any

from lpvctrl.controller.controller import LPVController
from lpvctrl.errors import DataError, warn


def controller_of(source: Any) -> LPVController:
    """`source` itself, or the controller of a result."""
    controller = getattr(source, "controller", source)
    if not isinstance(controller, LPVController):
        raise DataError(
            f"controller must be an LPVController or the result of a design; got {type(source).__name__}."
        )
    return controller


def warn_if_unsound(controller: LPVController) -> None:
    """Warn of a controller that comes from a design without a certificate, or from one that fails at its rate."""
    record = controller.record
    if record is not None and not record.certified:
        warn(
            "The design of this controller is NOT certified, so its loop may be unstable. Settle the findings "
            "of its result before it goes on a machine."
        )
    if record is not None and record.fails_in_motion:
        warn(
            f"This controller FAILS at the rate of {record.rate:.4g}/s for which it was designed. It is "
            "judged only for p held, so design for a lower rate before it goes on a machine whose p moves."
        )
