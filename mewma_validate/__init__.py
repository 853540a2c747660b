from .chart import Chart, State
from .design import Design, calibrate, optimal_smoothing, threshold
from .errors import AccuracyWarning, InputError, SimulationError, UnsupportedError
from .estimate import Estimate, Method
from .integral import Integral
from .markov import MarkovChain
from .quantity import Quantity
from .run_lengths import SteadyState, angle_density, arl, arl_table, run_length, steady_state
from .simulation import MonteCarlo
