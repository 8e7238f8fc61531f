"""Pictures of data, controllers and loops, with Matplotlib.

Every function returns its axes and never calls ``show()``. These keywords mean the same wherever they appear:

ax : Axes or array of Axes, optional
    Where to draw; a new figure by default. Give one Axes for each panel, or one alone for the main panel.
unit : {"rad/s", "Hz"}
    The unit in which frequencies are shown. Arguments are in rad/s either way.
p_name : str or sequence of str, optional
    What to call each scheduling variable, such as ``"load (kg)"``. It is shown as typed.
color_by : int, optional
    With several scheduling variables, the one that colour shows, from 0. By default hue shows the first
    and lightness the others.
"""

from lpvctrl.plot.bandwidth_tradeoff import tradeoff
from lpvctrl.plot.blocks import closed_loop, weighted
from lpvctrl.plot.bode_diagram import bode
from lpvctrl.plot.controller_response import controller
from lpvctrl.plot.coupling import relative_gain, singular_values
from lpvctrl.plot.error_spectrum import spectrum
from lpvctrl.plot.feedforward_effect import feedforward
from lpvctrl.plot.gamma_history import gamma
from lpvctrl.plot.gamma_in_motion import gamma_at_rate
from lpvctrl.plot.model_misfit import fit
from lpvctrl.plot.nyquist_diagram import nyquist
from lpvctrl.plot.point_peaks import peaks
from lpvctrl.plot.signals import simulation
from lpvctrl.plot.step_response import step
from lpvctrl.plot.theorem_disks import disks

__all__ = [
    "bode",
    "closed_loop",
    "controller",
    "disks",
    "feedforward",
    "fit",
    "gamma",
    "gamma_at_rate",
    "nyquist",
    "peaks",
    "relative_gain",
    "simulation",
    "singular_values",
    "spectrum",
    "step",
    "tradeoff",
    "weighted",
]
