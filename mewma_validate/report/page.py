"""The self-contained HTML page, and its pictures."""

import base64
import contextlib
import io
import itertools
import os
import sys
from collections.abc import Sequence
from typing import Any

from .document import Document, Picture, Table

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers and dashes differ too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":")


def _import_matplotlib() -> None:
    """Import Matplotlib even if MPLBACKEND names a back end that it lacks, as Jupyter's does in a shell command."""
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


def png(picture: Picture) -> bytes:
    """Draw a picture in our own style, whatever the user's settings, and without changing them."""
    _import_matplotlib()
    import matplotlib.style
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style = {
        "font.size": 10,
        "axes.titlesize": 10.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=COLOURS),
        "legend.frameon": False,
    }
    with matplotlib.style.context(["default", style]):
        figure = Figure(figsize=picture.size, layout="constrained")
        picture.draw(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def literal(text: str) -> str:
    """Return users' text so that Matplotlib does not read it as mathematics."""
    return text.encode(errors="backslashreplace").decode().replace("$", r"\$")


def plain_ticks(axis: Any, ticks: Sequence[float]) -> None:
    """Label a logarithmic axis with plain numbers, at `ticks` only."""
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def _column_classes(table: Table) -> list[str]:
    firsts = set(itertools.accumulate(count for _, count in table.groups))
    return [" ".join(["prose"] * (at in table.prose) + ["first"] * (at in firsts)) for at in range(len(table.header))]


def html(document: Document, images: dict[str, bytes]) -> str:
    """Return the page, with the `images` inside it."""
    import jinja2

    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    template = environment.get_template("page.html.jinja")
    return template.render(document=document, images=encoded, column_classes=_column_classes)
