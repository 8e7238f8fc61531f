"""Gain-scheduled H∞ controllers from frozen frequency responses."""

from lpvctrl.controller.basis import Basis, GeneralizedBasis, KautzBasis, LaguerreBasis, PulseBasis
from lpvctrl.controller.controller import LPVController
from lpvctrl.controller.param import LPVControllerParam
from lpvctrl.controller.pid import PIDGains
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    FunctionScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    SchedulingBasis,
)
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.plant import LPVPlant
from lpvctrl.errors import DataError, InfeasibleError, LPVError, LPVWarning, SolverError
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.specs.weights import WeightingFilter

__all__ = [
    "AffineScheduling",
    "Basis",
    "ConstantScheduling",
    "CoprimeFactorPair",
    "DataError",
    "FrozenFRF",
    "FunctionScheduling",
    "GeneralizedBasis",
    "InfeasibleError",
    "KautzBasis",
    "LPVController",
    "LPVControllerParam",
    "LPVError",
    "LPVPlant",
    "LPVWarning",
    "LaguerreBasis",
    "PIDGains",
    "PerformanceChannel",
    "PiecewiseLinearScheduling",
    "PolynomialScheduling",
    "PulseBasis",
    "SchedulingBasis",
    "SolverError",
    "WeightingFilter",
]
