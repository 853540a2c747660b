"""What the command steady-state does."""

from typing import Any

from ...model.rows import chart_row, table_of
from ...run_lengths.steady_states import angle_density, steady_state
from . import charts
from .printing import show_rows


def steady_state_action(**values: Any) -> None:
    """Carry out `steady-state`."""
    rows = []
    for chart in charts.mewma_charts(values):
        law = steady_state(chart, values["t2"] or [chart.threshold * (step + 0.5) / 20 for step in range(20)])
        found: list[tuple[Any, ...]] = [
            ("eigenvalue", None, law.eigenvalue.value, law.eigenvalue.error),
            ("restart-probability", None, law.restart_probability.value, law.restart_probability.error),
        ]
        for name in ("conditional", "cyclical"):
            found += [(f"{name}-density", *row) for row in law.table[["t2", name, f"{name}_error"]].to_numpy().tolist()]
        if angles := values["angle"]:
            pairs = zip(angles, angle_density(chart.p, angles).tolist(), strict=True)
            found += [("angle-density", angle, value, 1e-15 * chart.p * value) for angle, value in pairs]
        rows += [
            chart_row(chart) | dict(zip(("quantity", "at", "value", "error"), item, strict=True)) for item in found
        ]
    show_rows(table_of(rows), values["output_format"])
