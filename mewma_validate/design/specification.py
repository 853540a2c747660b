"""A chart as a file gives it: by its threshold, or by its in-control ARL."""

import math
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..model.chart import Chart
from ..model.rows import chart_row
from . import calibrate


@dataclass(frozen=True)
class ChartSpecification:
    """Checked at once, and solved later. While `arl0` is set, the threshold of `template` means nothing."""

    template: Chart
    arl0: float | None

    @classmethod
    def of(cls, values: dict[str, Any]) -> "ChartSpecification":
        """Read the keys p, lambda, threshold or arl0, head_start and covariance."""
        options = {key: values[key] for key in ("head_start", "covariance") if key in values}
        stand_in = checks.number("head_start", options.get("head_start", 0), 0) + 1
        arl0 = checks.number("arl0", values["arl0"], 1, ends="()") if "arl0" in values else None
        return cls(Chart(values["p"], values["lambda"], values.get("threshold", stand_in), **options), arl0)

    def solved(self) -> Chart:
        """Return the chart."""
        chart = self.template
        if self.arl0 is None:
            return chart
        return calibrate(chart.p, chart.smoothing, self.arl0, head_start=chart.head_start, covariance=chart.covariance)

    def row(self) -> dict[str, Any]:
        """Return the columns that describe it, without solving."""
        return chart_row(self.template) | ({} if self.arl0 is None else {"threshold": math.nan})
