"""What these commands do: reproduce, compare, verify, run, audit and rank."""

import functools
from pathlib import Path
from typing import Any

from ... import plot
from ...auditing import audit
from ...choices import PARTS
from ...errors import InputError
from ...paper import reproduce
from ...ranking.command import REPLICATIONS, rank
from ...simulation import MonteCarlo
from ...validation.comparison import compare
from ...validation.study import run_study
from ...validation.verification import verify
from .. import options
from . import charts
from .arguments import combinations, methods_of, quantity_arguments, simulation_settings
from .printing import save_picture, saved, show_reports, show_verdicts
from .user_code import method_in, prints_to_stderr


def reproduce_action(part: str, out: Path | None, **values: Any) -> int:
    """Carry out `reproduce`."""
    simulation = simulation_settings(values)
    MonteCarlo(**simulation)  # bad settings should leave no folder behind
    reports = []
    for name in PARTS if part == "all" else [part]:
        folder = out if out and part != "all" else (out or Path("reports")) / name
        make = functools.partial(reproduce, name, checkpoint=out and folder, progress=True, **simulation)
        reports.append(saved(make, folder))
    return show_verdicts(reports, values)


def compare_action(out: Path | None, **values: Any) -> int:
    """Carry out `compare`."""
    arguments = quantity_arguments(values)
    with prints_to_stderr():
        methods = methods_of(values, values["method"])
    make = functools.partial(
        compare,
        methods=methods,
        **arguments,
        charts=charts.solved(charts.specifications(values), methods, out),
        **options.given(values, ("sd", "survival", "alpha", "margin")),
        quantiles=values["quantile"] or (),
        checkpoint=out,
        progress=True,
    )
    with prints_to_stderr():
        report = saved(make, out)
    return show_verdicts([report], values)


def verify_action(code: str | None, out: Path | None, **values: Any) -> int:
    """Carry out `verify`."""
    names = ("command", "p", "smoothing", "arl0", "shift", "rtol", "cases", "seed", "alpha", "timeout", "isolated")
    settings = options.given(values, names)
    settings.update(measures=values["measure"], progress=True)
    with prints_to_stderr():
        if code is not None:
            settings["implementation"] = method_in(code)
            settings.setdefault("isolated", True)
        report = saved(functools.partial(verify, **settings), out)
    return show_verdicts([report], values)


def run_action(study: Path, out: Path | None, **values: Any) -> int:
    """Carry out `run`."""
    make = functools.partial(run_study, study, checkpoint=out, progress=True, **simulation_settings(values))
    return show_verdicts([saved(make, out)], values)


def audit_action(table: Path, out: Path | None, **values: Any) -> int:
    """Carry out `audit`."""
    names = ("p", "smoothing", "threshold", "arl0", "shift", "drift", "scale", "measure", "head_start", "covariance")
    defaults, *others = combinations(values, names)
    if others:
        raise InputError("each option of audit takes one value: put several in a column of the table")
    if any("=" not in pair for pair in values["rename"] or ()):
        raise InputError("--rename takes pairs such as k=lambda")
    rename = dict(pair.rsplit("=", 1) for pair in values["rename"] or ())
    rules = options.given(
        values, ("alpha", "tolerance", "ignore", "across", "brackets", "sheet", "skip_lines", "encoding")
    )
    make = functools.partial(audit, table, **defaults, **rules, rename=rename, progress=True)
    return show_verdicts([saved(make, out)], values)


def rank_action(out: Path | None, arl0: float, **values: Any) -> None:
    """Carry out `rank`."""
    settings = simulation_settings(values)
    method = MonteCarlo(**settings if "precision" in settings else {"replications": REPLICATIONS} | settings)
    keywords = {name: f"{name}s" for name in ("shift", "drift", "scale", "measure", "change_point")}
    keywords |= {"lambda_range": "smoothing_range", "direction": "direction", "alpha": "alpha"}
    arguments = {keywords[name]: value for name, value in options.given(values, keywords).items()}
    templates = [item.template for item in charts.specifications(values | {"arl0": [arl0]})]
    make = functools.partial(rank, templates, arl0, method=method, checkpoint=out, progress=True, **arguments)
    show_reports([report := saved(make, out)], values["output_format"])
    save_picture(plot.arl_profile, report, values["plot"])
