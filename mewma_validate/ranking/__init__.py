"""Several charts at one in-control ARL: which detects a change soonest."""

from .command import rank

__all__ = ["rank"]
