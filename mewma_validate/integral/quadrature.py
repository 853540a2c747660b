"""Gauss rules, and the Lagrange polynomials of their nodes."""

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from ..arrays import Floats


@functools.lru_cache(maxsize=256)
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights on [-1, 1]."""
    k = np.arange(1, count)
    nodes = linalg.eigvalsh_tridiagonal(np.zeros(count), k / np.sqrt(4.0 * k * k - 1), lapack_driver="sterf")
    nodes = (nodes - nodes[::-1]) / 2
    for _ in range(2):  # the first pass is a Newton step, the second gives the slope at its result
        value = special.eval_legendre(count, nodes)
        slope = count * (special.eval_legendre(count - 1, nodes) - nodes * value) / ((1 - nodes) * (1 + nodes))
        nodes = nodes - value / slope
    weights = 1 / ((1 - nodes) * (1 + nodes) * slope**2)
    return nodes, 2 * weights / weights.sum()


def gauss_between(count: int, low: float, high: float) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre rule on [low, high]."""
    nodes, weights = gauss(count)
    return (high + low) / 2 + (high - low) / 2 * nodes, (high - low) / 2 * weights


def _barycentric(nodes: Floats, factors: Floats, points: Floats) -> Floats:
    terms = points[:, None] - nodes
    terms[terms == 0] = 1e-150
    np.divide(factors, terms, out=terms)
    terms *= 1 / terms.sum(axis=1, keepdims=True)
    return terms


def _factors(count: int) -> Floats:
    nodes, weights = gauss(count)
    return np.asarray((-1.0) ** np.arange(count) * np.sqrt((1 - nodes) * (1 + nodes) * weights))


def lagrange(count: int, points: Floats) -> Floats:
    """Return the Lagrange polynomials of the `count` Gauss nodes, a row for each point in [-1, 1]."""
    return _barycentric(gauss(count)[0], _factors(count), points)


def even_lagrange(count: int, points: Floats) -> Floats:
    """Return ℓ(x) + ℓ(-x) for the positive nodes of an even rule: half the work for a symmetric integral."""
    nodes = gauss(count)[0][count // 2 :]
    return _barycentric(nodes**2, _factors(count)[count // 2 :] * nodes, points**2)


@functools.lru_cache(maxsize=8)
def _antiderivatives(count: int) -> Floats:
    nodes, weights = gauss(count)
    both = legendre.legvander(np.concatenate([nodes, gauss(count + 1)[0]]), count)
    at_nodes, at_next = both[:count, :count], both[count:]
    integrals = np.column_stack([at_next[:, 1] + 1, at_next[:, 2:] - at_next[:, :-2]]) / 2
    return np.asarray(integrals @ at_nodes.T * weights)


def weights_up_to(count: int, ends: Floats) -> Floats:
    """Return weights on the `count` Gauss nodes that integrate from -1 to each end, a row for each."""
    return lagrange(count + 1, ends) @ _antiderivatives(count)


@functools.lru_cache(maxsize=16)
def angle_rule(p: int, count: int) -> tuple[Floats, Floats]:
    """Return a Gauss rule for |cos θ| of a uniform direction in p dimensions (the paper's Lemma 1)."""
    k = np.arange(2, 2 * count)
    recurrence = np.concatenate([[1 / p], k * (k + p - 3) / ((2 * k + p - 2) * (2 * k + p - 4))])
    nodes, vectors = linalg.eigh_tridiagonal(np.zeros(2 * count), np.sqrt(recurrence))
    return nodes[count:], vectors[0, count:] ** 2 / np.sum(vectors[0, count:] ** 2)
