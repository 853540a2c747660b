"""Recompute the tables and figures of Knoth (2018), and compare the results with the printed numbers.

`reproduce` is the public entry point. Each table is described by a study file (table1.toml, table2.toml), and its
printed numbers are in a CSV file of the same name. `tables` runs those studies, `figures` computes the numbers behind
the paper's text and figures, and `documents` writes the reports.

References
----------
Knoth, S. (2018). The steady-state behavior of multivariate exponentially weighted moving average control charts.
Sequential Analysis, 37(4), 511-529.
"""

import functools

from ..methods.simulation.options import SimulationMethod, SimulationOverrides
from ..report.saving import Report
from ..support import checks
from ..support.choices import PARTS, EngineName, PaperPart, Precision
from ..support.files import PathLike
from .documents import table1, table2
from .tables import add_published_chain, proof_for, reproduce_table


def reproduce(
    part: PaperPart,
    *,
    prove: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    method: SimulationMethod | None = None,
    replications: int | None = None,
    precision: Precision | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    engine: EngineName | None = None,
    warm_up: int | None = None,
    scheduler: str | None = None,
    max_steps: float | None = None,
) -> Report:
    """Recompute a part of Knoth (2018), and compare the results with the printed numbers.

    The ARLs are computed by the integral equation, a Markov chain and simulation, and these three methods are also
    compared with each other, as in `compare`.

    Parameters
    ----------
    part : {"table2", "table1", "figures"}
        "table2" has the zero-state and steady-state ARLs at six shifts, for λ = 0.1. "table1" has in-control
        steady-state ARLs. "figures" redraws the five figures, recomputes the numbers that the paper quotes in its text,
        and checks the paper's Lemma 1 by simulation.
    prove : bool
        Whether to add the method `Proof`, and report which printed numbers are proved right or wrong. This applies only
        to "table2".
    checkpoint : path, optional
        A folder in which the simulation saves its progress, and from which it resumes.
    progress : bool
        Whether to show progress on standard error.
    method : MonteCarlo, optional
        The simulation to use.
    replications, precision, seed, jobs, engine, warm_up, scheduler, max_steps : optional
        Individual arguments of `MonteCarlo`. Give either these or `method`. With ``precision="paper"``, every
        simulated ARL is as precise as the paper's 10⁹ replications, which takes minutes with ``engine="quasi"``.

    Returns
    -------
    Report
        The report's `table` has the same columns as that of `compare`. For the two tables, the extra column `printed`
        holds the paper's value by the same method.

    References
    ----------
    Knoth, S. (2018). The steady-state behavior of multivariate exponentially weighted moving average control charts.
    Sequential Analysis, 37(4), 511-529.

    Examples
    --------
    >>> reproduce("table2", replications=10**7).save("table2")  # doctest: +SKIP
    """
    checks.choice("part", part, PARTS)
    overrides = SimulationOverrides(
        method=method, replications=replications, precision=precision, seed=seed, jobs=jobs, engine=engine,
        warm_up=warm_up, scheduler=scheduler, max_steps=max_steps,
    )  # fmt: skip
    # A study file supplies the simulation's settings for a table. Applied to no settings, the overrides give the
    # default `MonteCarlo` with the caller's options.
    proof = proof_for(part, overrides.applied_to({})) if prove else None
    if part == "figures":
        from .figures import figures_report

        return figures_report(checkpoint, progress, overrides.applied_to({}))
    result = reproduce_table(part, checkpoint, progress, overrides, proof)
    if part == "table1":
        return result.findings.report(functools.partial(table1.document, result))
    # Table 2 quotes values from a Markov chain of fixed size, so that chain is recomputed too.
    add_published_chain(result)
    return result.findings.report(functools.partial(table2.document, result))
