"""Write the parts of a ranking's report that explain how its results were obtained.

`inputs` are the settings that `rank` recorded. A row is a dictionary of the columns of the ranking's table, with the
added keys "change" and "setting". The best MEWMA is a benchmark whose λ is optimised for each change and measure.

`is_ideal(row)` says that the data are independent and normal with known parameters. `is_solvable(row)` also requires
that the change brings no new covariance matrix, so that the integral equation applies.
"""

from collections import defaultdict
from typing import Any

from ..design.tuning.document import METHOD_PHRASES, interval_text
from ..model.change import IN_CONTROL
from ..model.data.description import is_ideal, is_solvable
from ..model.rows import BEST_MEWMA
from ..model.sampling import ABBREVIATIONS
from ..report.document import Block, Bullets, Cell, Section, Table, Text
from ..support.sentences import explained, joined
from .settings import Setting

Row = dict[str, Any]

_MEANINGS = {
    "integral": "These values have no ±, and are correct to the digits shown.",
    "collocation": "Here ± gives an error bound that includes the effect of the threshold's error.",
    "monte-carlo": "Here ± gives a standard error that includes the effect of the threshold's error.",
}


def has_benchmark(row: Row) -> bool:
    """Return whether the best MEWMA is sought for a row's change and setting."""
    return is_solvable(row) and not row["setting"].has_given_limit


def _lines_by_method(inputs: dict[str, Any], rows: list[Row]) -> list[str]:
    """Say which charts each method computed, and why collocation did not compute the simulated ones."""
    methods_of_chart: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        methods_of_chart["the best MEWMA" if row["label"] == BEST_MEWMA else row["label"]].add(row["method"])
    lines = []
    for method, meaning in _MEANINGS.items():
        charts = [
            f"{label} (in part)" if len(methods) > 1 else label
            for label, methods in methods_of_chart.items()
            if method in methods
        ]
        if charts:
            lines.append(f"Computed by {METHOD_PHRASES[method]}: {joined(charts)}. {meaning}")
    refusals = inputs["collocation_refusals"]
    return lines + [explained(f"For {label}, collocation was tried first", why) for label, why in refusals]


def _tuning_line(inputs: dict[str, Any], criterion: str) -> str:
    """Say for which purpose the tuned charts have their constants. `criterion` names the ARL that was minimised."""
    searches = inputs["searches"]
    line = (
        f"A tuned chart has the constants that were found to minimise {criterion}. Its constants may differ between "
        "the measures, so the report does not say how much its zero-state ARL understates its delay."
    )
    if any(search["method"] != "monte-carlo" for search in searches):
        line += " A chart that was tuned without simulation loses only by more than the precision of its search."
    if any(search["method"] == "monte-carlo" for search in searches):
        line += (
            " Constants that were chosen by simulation may be slightly worse than the best. They were chosen with "
            "other random numbers than those of the ranking."
        )
    if len({search["label"] for search in searches}) < len(inputs["charts"]):
        line += " The other charts keep their given constants."
    return line


def _sampling_lines(settings: list[Setting], rows: list[Row]) -> list[str]:
    """Define the means of the settings that involve sampling, and say where the warning limits come from."""
    lines = []
    counts = {"samples": "number of samples", "time": "time", "observations": "number of observations"}
    sampled = [setting for setting in settings if setting.involves_sampling]
    units = {unit for setting in sampled for unit in (setting.unit, *setting.cost_units)}
    terms = [f"The {ABBREVIATIONS[unit]} is the average {counts[unit]} to signal." for unit in counts if unit in units]
    if terms:
        lines.append(" ".join([*terms, "The ARL0 counts samples."]))
    if any(setting.unit == "time" for setting in settings):
        lines.append(
            "A zero-state time starts a whole interval before the first sample. In a steady state or at a change "
            "point, the change falls at a uniformly distributed moment between two samples."
        )
    if any(setting.cost_units and not setting.has_given_limit for setting in settings):
        lines.append(
            "For a scheme that states an average, each chart has its own warning limit, so that all the charts cost "
            "the same in control. That cost is computed again, and tested like the ARL0. The ± of a warning limit is "
            "an error bound if the limit was solved, and a standard error if it was simulated. The ± of a result "
            "includes the effect of that error too."
        )
    if any(row["setting"].cost_units and row["error_kind"] == "standard-error" for row in rows):
        lines.append("The ± of a simulated average interval or size overstates its standard error.")
    return lines


def _direction_line(rows: list[Row]) -> str:
    """Say in which directions the mean moves."""
    directions = [f"({text})" for text in dict.fromkeys(row["direction"] for row in rows) if text]
    separately = ", with a separate ranking for each" if len(directions) > 1 else ""
    return (
        f"The mean moves along {joined(directions) if directions else 'the first axis'}{separately}. A chart that does "
        "not treat all directions alike may rank differently in another direction."
    )


def method_notes(inputs: dict[str, Any], rows: list[Row]) -> Bullets:
    """Return the list that explains how the results were obtained, and what their limits are."""
    low, high = inputs["smoothing_range"]
    changed = [row for row in rows if row["change"] != IN_CONTROL]
    solvable = list(map(is_solvable, changed))
    settings = list(dict.fromkeys(row["setting"] for row in changed))
    # `name` and `plural` are words for the means of all the settings, which need not be ARLs.
    names = {setting.count_name for setting in settings}
    name = names.pop() if len(names) == 1 else "delay"
    plural = "ARLs" if name == "ARL" else "values"
    calibration = f"Every chart has the zero-state in-control ARL {inputs['arl0']:g}"
    if not all(map(is_ideal, rows)):
        calibration += ", on the data on which it is ranked"
    solved = "The ARLs of MEWMA and Hotelling charts" if all(solvable) and name == "ARL" else "Values without ±"
    is_simulated = any(row["error_kind"] == "standard-error" for row in rows)
    lines = [f"{calibration}. {solved} are computed by the integral equation, and are correct to the digits shown."]
    if is_simulated:
        lines[0] += (
            " The others are simulated, and ± gives a standard error that includes the effect of the threshold's error."
        )
    significance = (
        f"By Holm's method, the probability that any reported difference is false is at most {inputs['alpha']:g}. "
        "More replications may break a tie."
    )
    if "collocation" in inputs:
        lines = [f"{calibration}.", *_lines_by_method(inputs, rows)]
        by_bounds = (
            f"Two computed {plural} differ significantly if they differ by more than the sum of their error bounds."
        )
        significance = f"{by_bounds} Simulated {plural} are tested. {significance}" if is_simulated else by_bounds
    lines += _sampling_lines(settings, rows)
    lines.append(f"A winner is significantly faster than each of the other charts given. {significance}")
    criterion = f"the {name} for each change and measure separately, so no single MEWMA chart is as fast everywhere"
    tuning_criterion = "the ARL for each change and measure separately, so no single chart need be as fast everywhere"
    if any(row["overall"] for row in rows):
        lines.append(f"The charts are ranked by their mean {name} over the shifts, and not at any single shift.")
        criterion = tuning_criterion = "that mean for each measure"
    if "searches" in inputs:
        lines.append(_tuning_line(inputs, tuning_criterion))
    if any(map(has_benchmark, changed)):
        lines.append(
            f"The best MEWMA has the λ between {low:g} and {high:g} that minimises {criterion}. It is a benchmark, and "
            "cannot be the winner."
        )
    if any(is_solvable(row) and not has_benchmark(row) for row in changed):
        lines.append(
            "There is no best MEWMA at a given warning limit, because that limit would put a different share of the "
            "in-control samples in the warning zone for each λ."
        )
    if not all(solvable):
        remedy = "tune a MEWMA chart" if name == "ARL" else "rank MEWMA charts with several values of λ"
        lines.append(
            "The best MEWMA is found by the integral equation, which requires independent normal data with known "
            f"parameters and does not cover a new covariance matrix. In other cases, {remedy} instead."
        )
    if any(row["phase1_size"] for row in rows):
        lines.append(
            f"With estimated parameters, each {name} is an average over Phase I samples. A steady-state {name} weights "
            "the samples equally. The conditional delay D_τ gives more weight to samples with few false alarms, so it "
            f"does not approach the steady-state {name} as τ grows."
        )
    if any(row["statistic"] != "mean" for row in rows):
        lines.append(
            "SDs and quantiles describe the run length of the same charts as the ARLs, and are not ranked. The effect "
            "of the threshold's error on them is approximated from its effect on the ARL. They are not available in "
            "the worst case, with a sampling scheme, or for a unit other than samples."
        )
    lines.append(_direction_line(rows))
    return Bullets(lines)


def index_definitions(shifts: list[str], setting: Setting) -> list[str]:
    """Define the indices, for the positive `shifts` in increasing order."""
    name = setting.count_name
    loss = f"the trapezoid average of shift²·{name} over the shifts {joined(shifts)}"
    loss = loss if len(shifts) > 1 else f"shift²·{name} at the only positive shift, {shifts[0]}"
    lines = [
        f"The extra quadratic loss (EQL) is {loss}.",
        "The performance comparison index (PCI) is the EQL divided by the least EQL.",
        f"The relative mean index (RMI) is the mean of ({name} − least {name}) / least {name} over the shifts.",
        "Lower is better. The least values are those of the charts in this table, in the same measure.",
    ]
    if setting.has_given_limit and setting.cost_units:
        lines.append("The indices do not allow for the charts' different sampling rates in control.")
    return lines


def tuning_section(searches: list[dict[str, Any]]) -> Section:
    """Return the section that gives the constants of the tuned charts, with their uncertainty and any warnings."""
    lines: list[list[str | Cell] | str] = []
    remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
    for search in searches:
        if search["label"] not in lines:
            lines.append(search["label"])
        purpose = search["objective"].removeprefix("the ")
        for index, (name, value) in enumerate(search["constants"].items()):
            best = Cell(f"{value:.12g} (at a bound)", "doubt") if name in search["at_bound"] else f"{value:.12g}"
            ranges = [interval_text(search[key][name]) for key in ("intervals", "ranges")]
            lines.append(["" if index else purpose, name, best, *ranges])
        for remark in (*search["warnings"], *search["remarks"]):
            remarks[search["label"], remark].append(search["objective"])
    header = ["Tuned for", "Constant", "Best", "Interval of the optimum", "Range searched"]
    blocks: list[Block] = [
        Table(header, lines, prose=(0, 1)),
        Text("At each end of an interval, either the ARL is significantly longer than the best, or the range ends."),
    ]
    if remarks:
        items = [f"{label}, for {joined(objectives)}: {remark}" for (label, remark), objectives in remarks.items()]
        blocks.append(Bullets(items))
    return Section("Tuned constants", blocks, brief=True)
