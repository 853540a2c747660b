"""The public names, which the package gives as its own."""

from . import plot, testing
from .auditing import audit
from .design.optimum.result import Design
from .design.optimum.search import optimal_smoothing
from .design.thresholds import calibrate, calibrate_rule, threshold
from .errors import AccuracyWarning, InputError, InputWarning, SimulationError, UnsupportedError
from .integral import Integral
from .markov import MarkovChain
from .model.built_in import Hotelling, Mc1, Mcusum, Mewma
from .model.chart import Chart, State
from .model.data.description import Data
from .model.estimate import Estimate, Method
from .model.quantity import Quantity
from .model.rules import Rule, RuleChart
from .monitoring.command import Monitoring, monitor
from .monitoring.state import MonitorState
from .paper import reproduce
from .phase1.estimation import estimate_process
from .phase1.guarantee.result import Guarantee
from .phase1.process import Process
from .phase1.screening.command import Screening, screen
from .phase1.stress.command import stress
from .proof import Proof
from .ranking import rank
from .report.saving import Report
from .run_lengths.steady_states import SteadyState, angle_density, steady_state
from .run_lengths.tables import arl, arl_table, run_length
from .simulation import MonteCarlo
from .validation.comparison import compare
from .validation.study import run_study
from .validation.verification import Verification, verify
from .version import __version__

__all__ = [
    "AccuracyWarning",
    "Chart",
    "Data",
    "Design",
    "Estimate",
    "Guarantee",
    "Hotelling",
    "InputError",
    "InputWarning",
    "Integral",
    "MarkovChain",
    "Mc1",
    "Mcusum",
    "Method",
    "Mewma",
    "MonitorState",
    "Monitoring",
    "MonteCarlo",
    "Process",
    "Proof",
    "Quantity",
    "Report",
    "Rule",
    "RuleChart",
    "Screening",
    "SimulationError",
    "State",
    "SteadyState",
    "UnsupportedError",
    "Verification",
    "__version__",
    "angle_density",
    "arl",
    "arl_table",
    "audit",
    "calibrate",
    "calibrate_rule",
    "compare",
    "estimate_process",
    "monitor",
    "optimal_smoothing",
    "plot",
    "rank",
    "reproduce",
    "run_length",
    "run_study",
    "screen",
    "steady_state",
    "stress",
    "testing",
    "threshold",
    "verify",
]
