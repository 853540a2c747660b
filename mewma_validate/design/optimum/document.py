"""What the search for λ found."""

from ...report.axes import SIZE, on_one_axes
from ...report.document import Block, Bullets, Document, Picture, Section, Table
from ...report.numbers import with_error
from .minima import Optimum
from .picture import smoothing


def design_subject(design: Optimum) -> str:
    """Return "p = 4, ARL0 = 200, shift 1", and any further options."""
    chart = design.chart
    parts = [f"p = {chart.p}", f"ARL0 = {design.arl0:g}", design.change_text]
    if chart.head_start:
        parts.append(f"head start {chart.head_start:g}")
    if chart.covariance == "exact":
        parts.append("exact covariance")
    return ", ".join(parts)


def optimum_sentence(design: Optimum) -> str:
    """Say where the ARL is least."""
    averaged = ", averaged over the shifts," if design.overall else ""
    return (
        f"The {design.quantity.measure} ARL{averaged} is least at λ = {design.chart.smoothing:.3g}, "
        f"where it is {design.estimate.value:.4g}."
    )


def design_doubts(design: Optimum) -> list[str]:
    """Return what a reader of the optimum should know."""
    measure = design.quantity.measure
    doubts = []
    if design.at_bound and design.chart.smoothing < 1:
        lambdas = design.profile["lambda"]
        doubts.append(
            f"The best λ for the {measure} ARL is at an end of the range searched, "
            f"{lambdas.min():.3g} to {lambdas.max():.3g}, so a better one may lie beyond."
        )
    doubts += [
        f"The {measure} ARL has another local minimum, {item.estimate.value:.4g} at λ = {item.chart.smoothing:.3g}."
        for item in design.other_minima
    ]
    if not (design.estimate.converged and design.profile["converged"].all()):
        doubts.append(f"Some {measure} ARLs in the search did not converge.")
    return doubts


def design_document(design: Optimum) -> Document:
    """Return the minima as a table, with the picture of the whole scan."""
    rows = [
        [
            "best" if item is design else "local",
            with_error(item.chart.smoothing, item.smoothing_error),
            f"{item.chart.threshold:.6g}",
            with_error(item.estimate.value, item.estimate.error),
        ]
        for item in (design, *design.other_minima)
    ]
    table = Table(["Minimum", "λ", "Threshold", "ARL"], rows)
    doubts = design_doubts(design)
    picture = Picture("smoothing", "The ARL of each chart with this ARL0.", on_one_axes(smoothing, design), SIZE)
    blocks: list[Block] = [table, Bullets(doubts), picture] if doubts else [table, picture]
    section = Section("Minima over λ", blocks, brief=True)
    tone = "doubt" if doubts else "good"
    return Document(f"Design for {design_subject(design)}", optimum_sentence(design), tone, [section])
