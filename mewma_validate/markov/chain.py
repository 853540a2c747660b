"""The Markov chain of Runger and Prabhu (1996).

Cells have width g = 2R/(2m + 1). The component along the shift has 2m + 1 of them, centred on multiples
of g; the length of the rest has m + 1, the first being [0, g/2). The two move independently, so the
transition matrix is a masked Kronecker product, and it is never formed.
"""

import functools
import math

import numpy as np
from scipy import special
from scipy.sparse import linalg

from ..arrays import Floats
from ..chart import Chart

_MAX_CYCLES = 80


@functools.lru_cache(maxsize=4)
def _length_transitions(degrees: int, memory: float, states: int, width: float) -> Floats:
    from scipy import stats

    centres, edges = width * np.arange(states + 1.0), width * (np.arange(states + 1.0) + 0.5)
    offsets, limits = np.broadcast_arrays((memory * centres[:, None]) ** 2, edges**2)
    gaps = edges - np.sqrt(offsets + degrees)
    near = np.abs(gaps) < 10  # further out, the distribution function is 0 or 1 to double precision
    below = (gaps > 0).astype(float)
    below[near] = stats.ncx2.cdf(limits[near], degrees, offsets[near])
    return np.asarray(np.diff(below, prepend=0.0))


class Chain:
    """One chain. Arrays over its states have a row for each cell along the shift.

    With `radial`, the only coordinate is the whole length, which is Markov in control. With `soft`, the
    edge of the disc is blurred over about a cell, and two more cells lie beyond it. That is not Runger and
    Prabhu's rule, but it converges regularly, which the error estimate needs.
    """

    def __init__(self, chart: Chart, states: int, shift: float, *, radial: bool, soft: bool) -> None:
        self.chart, self.states, self.radial = chart, states, radial
        self.width = 2 * chart.radius / (2 * states + 1)
        self._soft = soft
        states += 2 * self._soft
        self.x, self.s = np.zeros(1), np.zeros(1)
        self._along: Floats = np.ones((1, 1))
        self._across: Floats = np.ones((1, 1))
        if not radial:
            self.x = self.width * np.arange(-states, states + 1.0)
            edges = np.append(self.x, self.x[-1] + self.width) - self.width / 2
            self._along = np.diff(special.ndtr(edges - chart.memory * self.x[:, None] - shift))
            self._along[self._along < 1e-40] = 0.0
        if degrees := chart.p if radial else chart.p - 1:
            self.s = self.width * np.arange(states + 1.0)
            self._across = _length_transitions(degrees, chart.memory, states, self.width)
        self._distances = np.hypot(self.x[:, None], self.s)
        self.transient = self.share_within(chart.radius) if self._soft else (self._distances < chart.radius) * 1.0
        self.step_seconds = 2e-5 + 6e-11 * self.transient.size * (len(self.x) + len(self.s) + 20)

    def share_within(self, radius: float) -> Floats:
        """Return roughly the part of each cell that lies within `radius`."""
        depths = (radius - self._distances) / self.width
        return np.asarray(special.ndtr(2 * depths) if self._soft else np.clip(depths + 0.5, 0.0, 1.0))

    def backward(self, values: Floats) -> Floats:
        """Return the expected value after one step, counting an alarm as zero."""
        return self._along @ (self.transient * values) @ self._across.T

    def forward(self, masses: Floats, transient: Floats | None = None) -> Floats:
        """Return the masses that survive one step."""
        return (self.transient if transient is None else transient) * (self._along.T @ masses @ self._across)

    def solve(self, right: Floats, *, transposed: bool = False) -> tuple[Floats, float]:
        """Return (I - Q)⁻¹ applied to `right`, and a bound on its relative error."""
        step, shape = self.forward if transposed else self.backward, right.shape
        if 1 in shape:
            matrix = (self._along if shape[1] == 1 else self._across) * self.transient.ravel()
            matrix = np.eye(right.size) - (matrix.T if transposed else matrix)
            solution = np.linalg.solve(matrix, right.ravel()).reshape(shape)
            return solution, 1e-14 * float(np.abs(solution).max() / np.abs(right).max())
        operator = linalg.LinearOperator(
            (right.size, right.size), lambda flat: flat - step(flat.reshape(shape)).ravel(), dtype=float
        )
        flat, error = np.zeros(right.size), math.inf
        directions: list[object] = []
        for _ in range(_MAX_CYCLES):
            flat = linalg.lgmres(operator, right.ravel(), flat, rtol=1e-14, maxiter=1, outer_v=directions)[0]
            residual = np.abs(right.ravel() - operator @ flat)
            error = float(residual.sum() if transposed else (residual / np.maximum(right.ravel(), 1)).max())
            size = np.abs(flat).sum() if transposed else np.abs(flat).max() / np.abs(right).max()
            if error < 1e-10 + 1e-13 * size:
                break
        return flat.reshape(shape), error

    def deposit(self, x: Floats, s: Floats, masses: Floats) -> Floats:
        """Share point masses between the three nearest centres, keeping their mean and variance."""

        def shares(points: Floats, centres: Floats) -> Floats:
            if len(centres) == 1:
                return np.ones((len(points), 1))
            places = (points - centres[0]) / self.width
            middle = np.clip(places.round().astype(int), 1, len(centres) - 2)
            rows, result, t = np.arange(len(points)), np.zeros((len(points), len(centres))), places - middle
            for side, share in ((-1, t * (t - 1) / 2), (0, 1 - t * t), (1, t * (t + 1) / 2)):
                result[rows, middle + side] = share
            return result

        return shares(x, self.x).T * masses @ shares(np.hypot(x, s) if self.radial else s, self.s)
