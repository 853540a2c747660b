"""Verdicts on run lengths: between methods, for study files, and on other people's tables."""
