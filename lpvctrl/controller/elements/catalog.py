"""The elements that drives offer."""

from collections.abc import Mapping
from typing import Any, final

from lpvctrl.controller.elements.element import Element, Polynomial, Summands
from lpvctrl.controller.elements.parameters import Setting


@final
class Gain(Element):
    """A gain k.

    Parameters
    ----------
    k : float or Tunable, optional
        In every element a number holds a parameter, and one that is left out is tuned and scheduled.
    name : str, optional
        In every element, what the names of its parameters start with; here "gain" by default.
    """

    parameters = {"k": "gain"}

    def __init__(self, k: Setting = None, *, name: str | None = None) -> None:
        super().__init__(k, name=name)

    def polynomials(self, k: Any) -> tuple[Polynomial, Polynomial]:
        return [k], [1.0]


@final
class PI(Element):
    """kp + ki/s. In discrete time s stands for (1 − z⁻¹)/dt.

    Parameters
    ----------
    kp, ki : float or Tunable, optional
    name : str, optional
    """

    parameters = {"kp": "gain", "ki": "gain"}
    newest_weight = 1.0

    def __init__(self, kp: Setting = None, ki: Setting = None, *, name: str | None = None) -> None:
        super().__init__(kp, ki, name=name)

    def polynomials(self, kp: Any, ki: Any) -> tuple[Polynomial, Polynomial]:
        return [kp, ki], [1.0, 0.0]


@final
class PID(Element):
    """kp + ki/s + kd·s/(T_f s + 1). In discrete time s stands for (1 − z⁻¹)/dt.

    Parameters
    ----------
    kp, ki, kd : float or Tunable, optional
    derivative_filter : float or Tunable, optional
        The time constant T_f in seconds.
    name : str, optional
    """

    parameters = {"kp": "gain", "ki": "gain", "kd": "gain", "derivative_filter": "time"}
    newest_weight = 1.0

    def __init__(
        self,
        kp: Setting = None,
        ki: Setting = None,
        kd: Setting = None,
        derivative_filter: Setting = None,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(kp, ki, kd, derivative_filter, name=name)

    def polynomials(self, kp: Any, ki: Any, kd: Any, derivative_filter: Any) -> tuple[Polynomial, Polynomial]:
        numerator = [kp * derivative_filter + kd, kp + ki * derivative_filter, ki]
        return numerator, [derivative_filter, 1.0, 0.0]

    def summands(self, values: Mapping[str, Any]) -> Summands:
        """Internal: the terms as they are given, which spares the rounding of multiplying them out."""
        lag = values["derivative_filter"]
        return Summands(values["ki"], [values["kp"], values["kp"] * lag + values["kd"]], [1.0, lag])


@final
class Lead(Element):
    """(1 + s/zero)/(1 + s/pole): a lead if the zero is the lower, and else a lag.

    Parameters
    ----------
    zero, pole : float or Tunable, optional
        The corner frequencies in rad/s.
    name : str, optional
    """

    parameters = {"zero": "frequency", "pole": "frequency"}

    def __init__(self, zero: Setting = None, pole: Setting = None, *, name: str | None = None) -> None:
        super().__init__(zero, pole, name=name)

    def polynomials(self, zero: Any, pole: Any) -> tuple[Polynomial, Polynomial]:
        return [1 / zero, 1.0], [1 / pole, 1.0]


@final
class LowPass(Element):
    """ω²/(s² + 2·damping·ω s + ω²).

    Parameters
    ----------
    frequency : float or Tunable, optional
        ω in rad/s.
    damping : float or Tunable, optional
    name : str, optional
    """

    parameters = {"frequency": "frequency", "damping": "damping"}

    def __init__(self, frequency: Setting = None, damping: Setting = None, *, name: str | None = None) -> None:
        super().__init__(frequency, damping, name=name)

    def polynomials(self, frequency: Any, damping: Any) -> tuple[Polynomial, Polynomial]:
        return [1.0], _pair(frequency, damping)


@final
class Notch(Element):
    """(s² + 2·depth·width·ω s + ω²)/(s² + 2·width·ω s + ω²).

    Parameters
    ----------
    frequency : float or Tunable, optional
        ω in rad/s.
    depth : float or Tunable, optional
        The gain at ω: 0.1 is 20 dB deep, and above 1 the notch is a peak.
    width : float or Tunable, optional
        The damping of the poles. A deep notch is 3 dB down over a band of 2·width·ω.
    name : str, optional
    """

    parameters = {"frequency": "frequency", "depth": "ratio", "width": "damping"}

    def __init__(
        self, frequency: Setting = None, depth: Setting = None, width: Setting = None, *, name: str | None = None
    ) -> None:
        super().__init__(frequency, depth, width, name=name)

    def polynomials(self, frequency: Any, depth: Any, width: Any) -> tuple[Polynomial, Polynomial]:
        return _pair(frequency, depth * width), _pair(frequency, width)


@final
class Biquad(Element):
    """A pair of zeros over a pair of poles, each 1 + 2ζ s/ω + s²/ω², so that the static gain is 1.

    Parameters
    ----------
    zero_frequency, zero_damping : float or Tunable, optional
        ω in rad/s and ζ of the zeros.
    pole_frequency, pole_damping : float or Tunable, optional
        Those of the poles.
    name : str, optional
    """

    parameters = {
        "zero_frequency": "frequency",
        "zero_damping": "ratio",
        "pole_frequency": "frequency",
        "pole_damping": "damping",
    }

    def __init__(
        self,
        zero_frequency: Setting = None,
        zero_damping: Setting = None,
        pole_frequency: Setting = None,
        pole_damping: Setting = None,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(zero_frequency, zero_damping, pole_frequency, pole_damping, name=name)

    def polynomials(
        self, zero_frequency: Any, zero_damping: Any, pole_frequency: Any, pole_damping: Any
    ) -> tuple[Polynomial, Polynomial]:
        return _pair(zero_frequency, zero_damping), _pair(pole_frequency, pole_damping)


def _pair(frequency: Any, damping: Any) -> Polynomial:
    """s²/ω² + 2ζ s/ω + 1."""
    return [1 / (frequency * frequency), 2 * damping / frequency, 1.0]
