"""The page on which λ can be moved. Every number and word is made here; its script only chooses among them."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ..model.change import IN_CONTROL
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..model.quantity import Quantity
from ..version import __version__
from .documents.design import design_doubts, design_subject, optimum_sentence
from .numbers import rounded_up
from .page import filled
from .pictures.profiles import CHANGE_AXES

if TYPE_CHECKING:
    from ..optimum.atlas import Atlas

_THRESHOLD_DIGITS = 8  # in a command: they keep the ARL0 to seven


def _cell(outcome: Estimate | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return {"value": None, "error": None, "text": "–", "doubt": f"No value: {outcome}."}
    text = f"{outcome.value:#.4g}".rstrip(".") if outcome.value < 1e4 else f"{outcome.value:.3e}"
    doubt = "" if outcome.converged else "A value with ± and a cross did not converge."
    return {"value": outcome.value, "error": outcome.error, "text": text + f" ± {outcome.error:.2g}" * bool(doubt),
            "doubt": doubt}  # fmt: skip


def _commands(atlas: "Atlas", chart: Chart) -> list[str]:
    """Return the command that computes the chart's ARLs, and the one that runs it on data."""
    own = f"--lambda {chart.smoothing:g} --threshold {chart.threshold:.{_THRESHOLD_DIGITS}g}"
    own += f" --head-start {chart.head_start:.12g}" * bool(chart.head_start)
    own += " --covariance exact" * (chart.covariance == "exact")
    sizes = asdict(atlas.designs[0].quantity.change).items()
    change = " ".join(f"--{name} {size:.12g}" for name, size in sizes if size != getattr(IN_CONTROL, name))
    commands = [f"mewma-validate arl -p {chart.p} {own} {change} --measure {','.join(atlas.measures)}"]
    return commands + [f"mewma-validate monitor new.csv --reference phase1.csv {own}"] * (not chart.head_start)


def _stop(atlas: "Atlas", chart: Chart) -> dict[str, Any]:
    found = atlas.thresholds[chart]
    outcomes = [
        [atlas.outcomes[chart, Quantity(measure=measure).under(change)] for change in atlas.changes]
        for measure in atlas.measures
    ]
    errors = [
        item.error / item.value for own in outcomes for item in own if not isinstance(item, str) and item.converged
    ]
    return {
        "smoothing": chart.smoothing,
        "threshold": f"{found.value:.6g}" + f" ± {found.error:.2g}, not converged" * (not found.converged),
        "errors": f"Before rounding, the threshold's error is at most {rounded_up(found.error):g}, and the ARLs' "
        f"relative error at most {rounded_up(max(errors, default=math.nan)):g}.",
        "profiles": [list(map(_cell, own)) for own in outcomes],
        "commands": _commands(atlas, chart),
    }


def _case(atlas: "Atlas") -> dict[str, Any]:
    target = atlas.designs[0].quantity.change
    minima = [
        {"stop": atlas.stop_of(item.chart.smoothing), "measure": design.quantity.measure, "best": item is design}
        for design in atlas.designs
        for item in (design, *design.other_minima)
    ]
    notes = [doubt for design in atlas.designs for doubt in design_doubts(design)]
    return {
        "name": design_subject(atlas.designs[0]),
        "conclusion": " ".join(map(optimum_sentence, atlas.designs)),
        "notes": notes + [f"Left out: {cause}." for cause in atlas.left_out.values()],
        "change": str(target),
        "along": atlas.along,
        "axis": CHANGE_AXES[atlas.along],
        "sizes": [getattr(change, atlas.along) for change in atlas.changes],
        "target": atlas.changes.index(target),
        "measures": atlas.measures,
        "minima": minima,
        "stops": [_stop(atlas, chart) for chart in atlas.thresholds],
    }


def design_page(atlases: "list[Atlas]") -> str:
    """Return the whole page."""
    return filled("design.html.jinja", cases=list(map(_case, atlases)), version=__version__)
