"""`LPVControllerParam`, under the name that pickles and imports use. It is defined in `controller.py`."""

from lpvctrl.controller.controller import LPVControllerParam

__all__ = ["LPVControllerParam"]
