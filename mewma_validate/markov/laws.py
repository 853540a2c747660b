"""The state of an in-control chain when the shift arrives, with a bound on its error in total variation."""

import contextlib

import numpy as np
from scipy.sparse import linalg

from ..arrays import Floats
from ..errors import UnsupportedError
from .chain import Chain

MAX_SECONDS = 30.0
_SETTLED = 1e-8


def initial(chain: Chain) -> Floats:
    """Return the chart's own start: a sphere, if it has a head start."""
    chart = chain.chart
    radius = chart.radius_of(chart.head_start)
    if chart.p == 1 or chain.radial or not radius:
        return chain.deposit(np.array([-radius, radius]), np.zeros(2), np.full(2, 0.5))
    count = 4 * chain.states + 200
    angles = np.pi * (np.arange(count) + 0.5) / count
    shares = np.sin(angles) ** (chart.p - 2)
    return chain.deposit(radius * np.cos(angles), radius * np.sin(angles), shares / shares.sum())


def _given_survival(chain: Chain, masses: Floats, transient: Floats | None = None) -> Floats:
    masses = chain.forward(masses, transient)
    if not masses.sum() > 1e-9:
        raise UnsupportedError("the Markov chain cannot condition on survival here: it is too unlikely")
    return np.asarray(masses / masses.sum())


def at_change_point(chain: Chain, change_point: int, *, restart: bool) -> tuple[Floats, float]:
    """Return the law after `change_point` - 1 steps, with restarts or given survival."""
    chart = chain.chart
    masses = start = initial(chain)
    for age in range(1, change_point):
        if age * chain.step_seconds > MAX_SECONDS:
            raise UnsupportedError(f"change_point {change_point} would take the Markov chain too long")
        previous = masses
        if restart:
            masses = chain.forward(masses)
            masses += (1 - masses.sum()) * start
        else:
            narrower = chart.radius_at(age) < chart.radius
            masses = _given_survival(chain, masses, chain.share_within(chart.radius_at(age)) if narrower else None)
        if np.abs(masses - previous).sum() < 1e-13:
            break
    return masses, _SETTLED


def conditional(chain: Chain) -> tuple[Floats, float]:
    """Return the quasi-stationary law: Arnoldi's estimate, then power steps until it stands still."""
    shape, size = chain.transient.shape, chain.transient.size
    masses = _given_survival(chain, initial(chain))
    if size > 20 and chain.chart.smoothing < 0.05:
        operator = linalg.LinearOperator((size, size), lambda v: chain.forward(v.reshape(shape)).ravel(), dtype=float)
        with contextlib.suppress(linalg.ArpackError):
            vector = np.abs(linalg.eigs(operator, k=1, v0=masses.ravel(), tol=1e-11, maxiter=60)[1])
            masses = vector.reshape(shape) / vector.sum()
    error = 2.0
    for _ in range(int(MAX_SECONDS / chain.step_seconds / 6) + 1):
        masses, previous = _given_survival(chain, masses), masses
        error = float(np.abs(masses - previous).sum()) / chain.chart.smoothing  # λ bounds the spectral gap
        if error < 10 * _SETTLED:
            break
    return masses, error


def cyclical(chain: Chain) -> tuple[Floats, float]:
    """Return the share of time in each state, as Prabhu and Runger (1997) did."""
    visits, error = chain.solve(initial(chain), transposed=True)
    return visits / visits.sum(), 4 * error
