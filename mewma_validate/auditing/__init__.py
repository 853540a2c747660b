"""Checking someone's table of run lengths: its cells, its layout, its claims, their verdicts and the report."""

from .command import audit

__all__ = ["audit"]
