"""Designing a chart: its threshold, and its best smoothing constant."""
