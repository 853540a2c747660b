"""A user's own process: its parameters, monitoring it, and what broken assumptions do to the chart."""

from .model import Process, estimate_process
from .monitoring import Monitoring, monitor
from .state import MonitorState
from .stressing import stress

__all__ = ["MonitorState", "Monitoring", "Process", "estimate_process", "monitor", "stress"]
