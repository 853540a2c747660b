"""Pictures of results, each with its errors.

Every function takes a result and an optional Matplotlib `ax`, and returns the axes that it drew on. Without `ax` it
opens a new figure. It follows the caller's style, and changes no global setting.
"""

from .report.pictures.agreement import agreement
from .report.pictures.distribution import run_length
from .report.pictures.process import monitoring, screening
from .report.pictures.profiles import arl_profile, delays, smoothing
from .report.pictures.verification import verification

__all__ = ["agreement", "arl_profile", "delays", "monitoring", "run_length", "screening", "smoothing", "verification"]
