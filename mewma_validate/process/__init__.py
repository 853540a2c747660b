"""A user's own process: its parameters, monitoring it, and what broken assumptions do to the chart."""

from .estimation import estimate_process
from .model import Process
from .monitoring import Monitoring, monitor
from .screening import Screening, screen
from .state import MonitorState
from .stressing import stress

__all__ = ["MonitorState", "Monitoring", "Process", "Screening", "estimate_process", "monitor", "screen", "stress"]
