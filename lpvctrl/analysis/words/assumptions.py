"""What a certificate takes for granted, in plain words."""

import numpy as np

from lpvctrl.analysis.bounds import GRID_TOLERANCE, NOISE_TOLERANCE
from lpvctrl.analysis.envelope.between import WANDER
from lpvctrl.analysis.envelope.plant import Envelope
from lpvctrl.common.checks import format_point
from lpvctrl.estimator.disks import SIGMAS
from lpvctrl.estimator.fitted import LEAST_DAMPING

#: The most outliers that are named.
_NAMED = 3


def particular(envelope: Envelope) -> list[str]:
    """The assumptions that this data, or the user's word on it, adds to the usual ones."""
    stated = []
    if not envelope.plant.checked:
        stated.append(
            "What you measured is stable on your word alone (check=False); the data was not allowed to object."
        )
    if any(estimate.vanishes.any() for estimate in envelope.estimates):
        stated.append(
            f"Below {envelope.omega[0]:.4g} rad/s the plant integrates, as it seems to; γ there needs that. "
            "If it may level off, as a spring would make it, give the controller an integrator."
        )
    rows, lines = np.nonzero(envelope.outliers)
    if rows.size:
        places = [
            f"{envelope.omega[k]:.4g} rad/s at {format_point(envelope.points[i])}"
            for i, k in zip(rows, lines, strict=True)
        ]
        more = f" and {len(places) - _NAMED} more" if len(places) > _NAMED else ""
        stated.append(f"These lines are outliers, not resonances: {'; '.join(places[:_NAMED])}{more}.")
    return stated


def assumptions(envelope: Envelope, between: bool = True) -> tuple[str, ...]:
    """Everything that a verdict on this data assumes, at the operating points and perhaps `between` them."""
    low, high = envelope.omega[[0, -1]]
    stated = [
        "The operating point is frozen or moves slowly, and at each one the plant is linear.",
        "What you said of the plant's stability is true, so its factors are stable and share no unstable zero.",
        *particular(envelope),
        "Between two frequency lines the response follows a rational fit to its neighbours. A resonance there "
        f"stands out on them from the noise or, on a sparse grid, has at least {LEAST_DAMPING:.1%} damping. For "
        f"want of lines a peak may exceed γ or its bound by {GRID_TOLERANCE:.0%}.",
    ]
    if low > 0:
        stated.append(
            f"Below {low:.4g} rad/s the plant follows the trend of its lowest lines, with no new dynamics."
        )
    if envelope.estimate.has_gap_above:
        room = envelope.unseen.headroom
        stated.append(
            f"Above {high:.4g} rad/s the plant follows the trend of its highest lines"
            + (
                f", give or take {room:.2g} times their gain."
                if envelope.dt
                else f". Stability also survives {room:.2g} times the change left in it."
            )
        )
    if between and len(np.unique(envelope.points, axis=0)) > 1:
        stated.append(
            "γ and the hard limits hold at the measured operating points. Between them, inside their convex "
            "hull, the plant is a blend of its neighbours whose delay and resonances slide from one to the "
            "next, and whose gain follows a straight line. The resonances follow paths of frequency and height "
            "that curve at most twice as sharply as the measured ones. gamma_between is the peak for such "
            f"blends on a grid of p; stability also allows for {WANDER:.1%} of the neighbours' difference."
        )
    if envelope.confidence:
        stated.append(
            f"On each line the true response lies in the {envelope.confidence * 100:g}% confidence disk "
            "of the data's std. That probability is for one line, not for all at once."
        )
    stated.append(
        f"Measurement errors scatter from line to line or are in the std, and their average is within {SIGMAS:g} "
        "standard deviations. A bias that varies smoothly cannot be seen. Detail that the lines do not resolve "
        f"can count as noise, even in exact data. Noise may raise a peak by up to {NOISE_TOLERANCE:.0%}. "
        "The result's gamma_bound says how far."
    )
    return tuple(stated)
