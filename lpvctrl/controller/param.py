"""`LPVControllerParam`, under the name that released pickles use. It is defined in `controller.py`."""

from lpvctrl.controller.controller import LPVControllerParam

__all__ = ["LPVControllerParam"]
