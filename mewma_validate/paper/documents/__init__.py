"""The reports on the parts of Knoth (2018)."""
