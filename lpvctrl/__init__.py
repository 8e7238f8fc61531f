"""Gain-scheduled H∞ controllers from frozen frequency responses."""

from lpvctrl import examples, plot
from lpvctrl.analysis.analyze import Analysis, Limit, analyze
from lpvctrl.analysis.classical.cascade import CascadeMargins
from lpvctrl.analysis.classical.margins import DiskMargins, Margins
from lpvctrl.analysis.classical.spectra import ChannelSpectrum
from lpvctrl.analysis.simulation.simulate import Simulation, simulate
from lpvctrl.analysis.verify import Verification, verify
from lpvctrl.common.version import VERSION
from lpvctrl.controller.basis import Basis, GeneralizedBasis, KautzBasis, LaguerreBasis, PulseBasis
from lpvctrl.controller.contracts import check_basis, check_element, check_scheduling
from lpvctrl.controller.controller import LPVController, LPVControllerParam
from lpvctrl.controller.elements.catalog import PI, PID, Biquad, Gain, Lead, LowPass, Notch
from lpvctrl.controller.elements.element import Element
from lpvctrl.controller.elements.parameters import Tunable
from lpvctrl.controller.feedforward import Feedforward
from lpvctrl.controller.lfr import LFR
from lpvctrl.controller.pid import PIDGains
from lpvctrl.controller.running.runtime import Runtime
from lpvctrl.controller.scheduling import (
    AffineScheduling,
    ConstantScheduling,
    FunctionScheduling,
    PiecewiseLinearScheduling,
    PolynomialScheduling,
    SchedulingBasis,
)
from lpvctrl.data.excitation import multisine, prbs
from lpvctrl.data.factors import CoprimeFactorPair
from lpvctrl.data.frf import FrozenFRF
from lpvctrl.data.generalized import GeneralizedPlant
from lpvctrl.data.plant import LPVPlant
from lpvctrl.data.time_records import TimeRecords
from lpvctrl.errors import DataError, InfeasibleError, LPVError, LPVWarning, SolverError
from lpvctrl.export.c import export_c
from lpvctrl.export.table import export_table
from lpvctrl.feedforward.design import design_feedforward
from lpvctrl.feedforward.result import FeedforwardDesign
from lpvctrl.fitting.model_fit import ModelFit
from lpvctrl.fitting.placement import Placement
from lpvctrl.fitting.record import MovingRecord
from lpvctrl.rate.gain.at_rate import gamma_at_rate
from lpvctrl.rate.gain.result import Bracket, GammaAtRate
from lpvctrl.rate.gain.witness import GainWitness
from lpvctrl.rate.result import RateInterrupted, RateProgress, RateVerification
from lpvctrl.rate.verify import verify_rate
from lpvctrl.rate.witness import Witness
from lpvctrl.report.export import export_report
from lpvctrl.shaping.shaper import Shaper, shape
from lpvctrl.solving.sweep import Sweep, SweepEntry, sweep
from lpvctrl.solving.synthesizer import Synthesizer
from lpvctrl.solving.validation import Validation, leave_one_out
from lpvctrl.specs.channels import PerformanceChannel
from lpvctrl.specs.weights import WeightingFilter
from lpvctrl.synthesis.measurement import Measurement
from lpvctrl.synthesis.problem import FourBlockProblem
from lpvctrl.synthesis.progress import Progress
from lpvctrl.synthesis.result import SynthesisInterrupted, SynthesisResult
from lpvctrl.synthesis.solvers import solve_picos
from lpvctrl.tuning.bandwidth import FastestLoop, maximize_bandwidth
from lpvctrl.tuning.tradeoff import Tradeoff
from lpvctrl.tuning.tune import Tuning, tune

__version__ = VERSION

__all__ = [
    "AffineScheduling",
    "Analysis",
    "Basis",
    "Biquad",
    "Bracket",
    "CascadeMargins",
    "ChannelSpectrum",
    "ConstantScheduling",
    "CoprimeFactorPair",
    "DataError",
    "DiskMargins",
    "Element",
    "FastestLoop",
    "Feedforward",
    "FeedforwardDesign",
    "FourBlockProblem",
    "FrozenFRF",
    "FunctionScheduling",
    "Gain",
    "GainWitness",
    "GammaAtRate",
    "GeneralizedBasis",
    "GeneralizedPlant",
    "InfeasibleError",
    "KautzBasis",
    "LFR",
    "LPVController",
    "LPVControllerParam",
    "LPVError",
    "LPVPlant",
    "LPVWarning",
    "LaguerreBasis",
    "Lead",
    "Limit",
    "LowPass",
    "Margins",
    "Measurement",
    "ModelFit",
    "MovingRecord",
    "Notch",
    "PI",
    "PID",
    "PIDGains",
    "PerformanceChannel",
    "PiecewiseLinearScheduling",
    "Placement",
    "PolynomialScheduling",
    "Progress",
    "PulseBasis",
    "RateInterrupted",
    "RateProgress",
    "RateVerification",
    "Runtime",
    "SchedulingBasis",
    "Shaper",
    "Simulation",
    "SolverError",
    "Sweep",
    "SweepEntry",
    "SynthesisInterrupted",
    "SynthesisResult",
    "Synthesizer",
    "TimeRecords",
    "Tradeoff",
    "Tunable",
    "Tuning",
    "Validation",
    "Verification",
    "WeightingFilter",
    "Witness",
    "analyze",
    "check_basis",
    "check_element",
    "check_scheduling",
    "design_feedforward",
    "examples",
    "export_c",
    "export_report",
    "export_table",
    "gamma_at_rate",
    "leave_one_out",
    "maximize_bandwidth",
    "multisine",
    "plot",
    "prbs",
    "shape",
    "simulate",
    "solve_picos",
    "sweep",
    "tune",
    "verify",
    "verify_rate",
]
