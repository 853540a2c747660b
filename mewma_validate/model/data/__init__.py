"""The one model of data: a distribution, a serial dependence, and an estimator of the chart's parameters.

`Data` is how a user describes them. A `ProcessModel` joins the three, and gives the `Source` from which the
vectorised engine draws its observations.
"""
