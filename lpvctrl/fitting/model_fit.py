"""A fitted model as a function of the operating point, with what is known about its quality."""

import textwrap
from dataclasses import dataclass
from typing import final

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from lpvctrl.common.checks import Real, coordinates, describe_timebase, format_point, one_point
from lpvctrl.errors import DataError, warn
from lpvctrl.fitting.findings import natural_poles
from lpvctrl.fitting.modal import Modal
from lpvctrl.fitting.placement import Placement
from lpvctrl.fitting.realization import Realizations
from lpvctrl.text import printable

#: The model continues smoothly by this share of the measured range beyond each end, and is held from there on.
OVERHANG = 0.05

#: The most resonances that the report lists, and its width.
_LISTED = 6
_WIDTH = 100

#: What the states are, with the gain at the input and at the output.
_INPUT_STATES = "The states are the modes' shares of the output and their rates"
_OUTPUT_STATES = "The states are the modes as the input drives them, before their gains"


@final
@dataclass(frozen=True, eq=False, repr=False)
class ModelFit:
    """What `FrozenFRF.fit` or `CoprimeFactorPair.fit` found. It is the `fitted` of their `LPVPlant`.

    Attributes
    ----------
    points : ndarray, shape (n, n_p)
        The operating points of the data.
    misfit : ndarray, shape (n,)
        The relative error at each point: the root mean square of model minus data over that of the data, both
        weighted by the noise, after averaging neighbouring lines.
    noise : ndarray, shape (n,)
        The misfit that the noise alone would leave.
    uncertainty : float
        How far the response may be off between the points, beyond the misfit: the largest relative distance,
        weighted in the same way, from another plausible path through them. It is an estimate, not a bound.
    findings : tuple of str
        The warnings that the fit gave.
    placement : Placement
        Where p acts, and on whose word.
    order : int
        The number of states, those of the delay included.
    delay_states : int
        The states that the delay takes.
    degree : int
        The degree of the polynomials in p. They may share a denominator of first degree in each variable.
    p_range : ndarray, shape (n_p, 2)
        The least and the largest measured value of each variable.
    assumption : str
        What any use of the model with a moving p rests on.
    """

    points: Real
    misfit: Real
    noise: Real
    uncertainty: float
    findings: tuple[str, ...]
    placement: Placement
    realizations: Realizations

    @property
    def _modal(self) -> Modal:
        return self.realizations.modal

    @property
    def assumption(self) -> str:
        states = _OUTPUT_STATES if self.placement.place == "output" else _INPUT_STATES
        return (
            f"In this model {self.placement}. {states}, and they are assumed to stay continuous while p moves. "
            "Frozen data cannot confirm this: machines with the same frozen responses can behave differently "
            "when p moves fast."
        )

    @property
    def delay_states(self) -> int:
        return self.realizations.delay_order * min(self.realizations.shape)

    @property
    def order(self) -> int:
        return len(self._modal.rate) + self.delay_states

    @property
    def degree(self) -> int:
        return int(self._modal.terms.degrees[-1])

    @property
    def p_range(self) -> Real:
        return self._modal.terms.span.copy()

    def __call__(self, p: ArrayLike) -> ct.StateSpace:
        point = one_point(p)
        low, high = self._modal.terms.span.T
        if len(point) != len(low):
            raise DataError(
                f"The model was fitted on {len(low)} scheduling variable(s); got {format_point(point)}. Give one "
                "value for each."
            )
        held = np.clip(point, low - OVERHANG * (high - low), high + OVERHANG * (high - low))
        if np.any((held != point) & (high > low)):
            warn(
                f"The model is used outside the range of its data, {self._range()}. It is held as it is near the "
                "edge, and says nothing about the machine out there."
            )
        return self.realizations.matrices(held, self.placement.place).to_control()

    def _range(self) -> str:
        low, high = map(coordinates, self._modal.terms.span.T)
        return f"p = {low}" if low == high else f"p = {low} to {high}"

    def _headline(self) -> str:
        return f"{self.order} state(s) fitted to data at {self._range()}, misfit {self.misfit.max():.1%}"

    def _dynamics(self) -> str:
        modal = self._modal
        alpha = modal.at(self.points).alpha
        poles = natural_poles(modal.poles(alpha), modal.dt)
        unstable = np.count_nonzero(poles.real > 0, axis=1).max()
        if np.all(modal.bounds.knee[:-1] > 0):
            stability = "is stable at every p"
        elif unstable:
            stability = f"has up to {unstable} unstable pole(s)"
        else:
            stability = "is stable at the points"
        _, outputs, inputs = modal.coefficients.d.shape
        text = (
            f"It has {outputs} output(s), {inputs} input(s) and {describe_timebase(modal.dt)}. It {stability}, "
            f"and its polynomials in p have degree {self.degree}."
        )
        if np.any(modal.terms.bends):
            text += " They share a denominator that grows or falls with p, as a mass does."
        if self.delay_states:
            text += f" A delay of {_between(alpha[:, -1])} s takes {self.delay_states} state(s)."
        peaking = np.all((poles.imag > np.abs(poles.real)) & (np.abs(poles) > self.realizations.lowest), axis=0)
        peaking &= modal.first < modal.last
        resonances = sorted(np.abs(poles[:, peaking]).T, key=np.mean)
        if resonances:
            more = f" and {len(resonances) - _LISTED} more" if len(resonances) > _LISTED else ""
            text += f" Resonances in rad/s: {', '.join(map(_between, resonances[:_LISTED]))}{more}."
        return text

    def __str__(self) -> str:
        worst = int(np.argmax(self.misfit))
        paragraphs = [
            f"LPVPlant with {self._headline()} at worst ({format_point(self.points[worst])}), where noise alone "
            f"would leave {self.noise[worst]:.1%}. Between the points it is uncertain by about "
            f"{self.uncertainty:.0%} more.",
            self._dynamics(),
            *self.findings,
            self.assumption,
        ]
        return "\n\n".join(textwrap.fill(printable(paragraph), _WIDTH) for paragraph in paragraphs)

    def __repr__(self) -> str:
        return f"ModelFit({self._headline()})"


def _between(values: Real) -> str:
    """The range of `values`, or the one number that they all round to."""
    return " to ".join(dict.fromkeys(f"{float(f'{value:.3g}'):g}" for value in (values.min(), values.max())))
