"""What the search for λ found."""

from ...report.axes import SIZE, on_one_axes
from ...report.document import Bullets, Document, Picture, Section, Table
from ...report.numbers import with_error
from .minima import Optimum
from .picture import smoothing


def design_subject(design: Optimum) -> str:
    """Return "p = 4, ARL0 = 200, shift 1", and any further options."""
    chart = design.chart
    options = f", head start {chart.head_start:g}" * bool(chart.head_start)
    options += ", exact covariance" * (chart.covariance == "exact")
    return f"p = {chart.p}, ARL0 = {design.arl0:g}, {design.quantity.change}{options}"


def optimum_sentence(design: Optimum) -> str:
    """Return the result."""
    return (
        f"The {design.quantity.measure} ARL is least at λ = {design.chart.smoothing:.3g}, "
        f"where it is {design.estimate.value:.4g}."
    )


def design_doubts(design: Optimum) -> list[str]:
    """Return what a reader of the optimum should know."""
    measure, lambdas = design.quantity.measure, design.profile["lambda"]
    searched = f"the range searched, {lambdas.min():.3g} to {lambdas.max():.3g}"
    doubts = [f"The best λ for the {measure} ARL is at an end of {searched}, so a better one may lie beyond."]
    doubts *= design.at_bound and design.chart.smoothing < 1
    doubts += [
        f"The {measure} ARL has another local minimum, {item.estimate.value:.4g} at λ = {item.chart.smoothing:.3g}."
        for item in design.other_minima
    ]
    converged = design.estimate.converged and design.profile["converged"].all()
    return doubts + [f"Some {measure} ARLs in the search did not converge."] * (not converged)


def design_document(design: Optimum) -> Document:
    """Return the document."""
    rows = [
        [
            "best" if item is design else "local",
            with_error(item.chart.smoothing, item.smoothing_error),
            f"{item.chart.threshold:.6g}",
            with_error(item.estimate.value, item.estimate.error),
        ]
        for item in (design, *design.other_minima)
    ]
    table, doubts = Table(["Minimum", "λ", "Threshold", "ARL"], rows), design_doubts(design)
    picture = Picture("smoothing", "The ARL of each chart with this ARL0.", on_one_axes(smoothing, design), SIZE)
    section = Section("Minima over λ", [table, *[Bullets(doubts)] * bool(doubts), picture], brief=True)
    tone = "doubt" if doubts else "good"
    return Document(f"Design for {design_subject(design)}", optimum_sentence(design), tone, [section])
