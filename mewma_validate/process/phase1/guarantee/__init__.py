"""Guaranteed thresholds, at which a chosen fraction of Phase I samples gives at least the target in-control ARL.

A chart's true in-control ARL depends on the Phase I sample from which its parameters were estimated. There are three
entry points:

- `planned` serves `threshold`, which knows only the size of the sample.
- `for_reference` serves `Process.guarantee`, which has the user's own sample.
- `lowest` serves `Process.lowest_arl0`, which keeps the threshold fixed and bounds the ARL.

`requirements` and `length` refuse a sample that is too short. `bootstrap` holds the method. It runs the simulations in
`job` and `delays`, which leave the runs of each chart to `chart_runs`.
"""
