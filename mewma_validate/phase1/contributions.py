"""The variables behind a large T²."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Flags, Floats

_NAMED = 3
_NOTABLE_DROP = 3.84  # the upper 5% point of χ²(1)
_ORDINARY = 0.01  # the level at which a T² counts as ordinary
_ROUNDING = 1e-9


def drops_of(white: Floats, whitener: Floats) -> Floats:
    """Return how far the T² of each whitened row falls without each variable."""
    return np.asarray((white @ whitener) ** 2 / (whitener**2).sum(axis=0))


def contributors(drops: Floats, flagged: Flags, names: Sequence[str]) -> Any:
    """Name each flagged point's largest contributor, and the next ones that are notable by themselves."""
    order = np.argsort(-drops, axis=1, kind="stable")[:, :_NAMED]
    order[:, 1:][np.take_along_axis(drops, order, axis=1)[:, 1:] < _NOTABLE_DROP] = -1
    # Few combinations of names occur, so each is given a number and is written out once.
    codes = (order + 1) @ (len(names) + 1) ** np.arange(order.shape[1])
    _, examples, inverse = np.unique(codes, return_index=True, return_inverse=True)
    texts = [", ".join(names[at] for at in order[row] if at >= 0) for row in examples]
    found = np.full(len(flagged), "", dtype=object)
    found[flagged] = np.array(texts, dtype=object)[inverse]
    return found


def unexplained(drops: Floats, t2: Floats) -> Floats:
    """Return the drops, with all but the largest set to 0 where T² is ordinary without that one variable.

    One outlying value raises the drops of all variables that are correlated with it.
    """
    largest = drops.max(axis=1, keepdims=True)
    ordinary = special.chdtri(max(drops.shape[1] - 1, 1), _ORDINARY) + _ROUNDING * largest
    return np.where((t2[:, None] - largest < ordinary) & (drops < largest), 0, drops)


def contribution_table(drops: Floats, indices: Any, names: Sequence[str]) -> pd.DataFrame:
    """Return the drops as a table, with a row for each point's `index` and a column for each variable."""
    return pd.DataFrame(drops, index=pd.Index(indices, name="index"), columns=list(names))
