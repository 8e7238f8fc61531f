"""The sentences that say what a rate rests on."""

import math
from collections.abc import Callable

import numpy as np

from lpvctrl.common.checks import Real, format_point, name_points
from lpvctrl.rate.loop import MovingLoop
from lpvctrl.rate.mesh import Mesh
from lpvctrl.rate.plant import WeightedPlant

#: A sampled weight that is right to this factor is not worth a word.
_CLOSE = 1.001

CHOSEN_STATES = (
    "The model is given by transfer functions, which do not say how it behaves while p varies. The result holds "
    "for the realisation that `simulate` runs, and may not hold for the machine. Return a StateSpace with "
    "physical states."
)

WITHDRAWN = "A proof was withdrawn, as the model has a feature between its samples. Raise `samples`."

NOT_SOUGHT = "No proof was sought, so γ is only bounded from below."


def on_the_boundary(point: Real) -> str:
    """The finding for a frozen loop that neither settles nor diverges."""
    return f"At {format_point(point)} a closed-loop pole lies on the stability boundary."


def source(loop: MovingLoop) -> str:
    """Whose model it is."""
    model = loop.model
    return "a canonical form of your transfer functions" if model.chose_states else model.given.description


def doubts(mesh: Mesh) -> list[str]:
    """What makes the model a poor basis for a rate; each is also a warning."""
    loop = mesh.loop
    found = []
    if loop.model.chose_states:
        found.append(CHOSEN_STATES)
    if len(mesh.rough):
        found.append(
            f"The model changes too abruptly to be resolved near {name_points(loop.points(mesh.rough[:, 0]))}. "
            "A narrow peak there could be missed. Raise `samples`, or verify a smoother model."
        )
    return found


def remarks(loop: MovingLoop) -> list[str]:
    """What the user may not have meant."""
    found = []
    fitted = loop.model.given.fitted
    if fitted is not None:
        found += [f"The fit warned: {finding}" for finding in fitted.findings]
        if _exceeds(loop, fitted.p_range):
            found.append("p_range reaches beyond the data, where the fitted model says nothing about the machine.")
    if loop.clamp is not None and _exceeds(loop, loop.clamp):
        ends = " and ".join(map(format_point, loop.clamp.T))
        found.append(f"The controller holds its p between {ends}, as its runtime does, while the plant's goes on.")
    return found


def assumptions(mesh: Mesh) -> list[str]:
    """All that is taken for granted."""
    loop = mesh.loop
    if (fitted := loop.model.given.fitted) is not None:
        states = f"The machine behaves as the fit does, with no allowance for its errors. {fitted.assumption}"
    else:
        states = "The model's states mean the same at every p, and the machine behaves as the model while p moves."
    found = [
        states,
        f"The loop was sampled at {len(mesh.places)} points, about 1/{round(1 / mesh.spacing)} of the range "
        "apart and closer where it bends. Between neighbours it is smooth but for one kink or jump: a narrower "
        "feature that leaves no trace on a sample is not seen.",
    ]
    if len(loop.span) > 1:
        shares = ", ".join(f"{share:g}" for share in loop.relative_rates)
        found.append(f"The variables may all move at once, in their own units at ({shares}) times the rate.")
    if loop.model.held:
        found.append(f"The plant's input and its p are held over each sample of {loop.dt:g} s, as in `simulate`.")
    if loop.controller is not None:
        knows = "knows p without error or delay, and " if loop.scheduled else ""
        found.append(f"The controller {knows}never reaches a limit.")
    return found


def of_weights(plants: dict[str, WeightedPlant]) -> list[str]:
    """What was chosen for the weights and targets of each channel, in order to run them in time."""
    found = []
    for label, plant in plants.items():
        if any(each.chose_states for each in plant.filters):
            found.append(
                f"A weight of {label} changes its dynamics with p. Its denominator runs before its numerator."
            )
        if plant.mismatch > _CLOSE:
            found.append(
                f"The weights of {label} are sampled to within {plant.mismatch - 1:.1%} of their magnitude, which "
                "both bounds allow for."
            )
        if plant.samples_a_target:
            found.append(f"The continuous target of {label} is sampled by Tustin's rule.")
    return found


def rounded(bound: float, direction: Callable[[float], int]) -> str:
    """A bound with four digits, rounded by `math.floor` or `math.ceil` so that it does not claim too much."""
    if not 0 < bound < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** (math.floor(math.log10(bound)) - 3)
    return f"{direction(bound / unit) * unit:.4g}"


def _exceeds(loop: MovingLoop, span: np.ndarray) -> bool:
    return bool(np.any(loop.span[:, 0] < span[:, 0]) or np.any(loop.span[:, 1] > span[:, 1]))
