"""Read and run a study: a comparison between methods that is described in a TOML file.

The top of the file lists the changes, measures and methods. Each ``[[charts]]`` table describes some charts, and a
table named after a method holds that method's settings. Lists are expanded to all their combinations. For example::

    shifts = [0, 0.5, 1]

    [[charts]]
    p = [2, 4]
    lambda = 0.1
    arl0 = 200

    [monte-carlo]
    replications = 1e6

`load_study` checks the whole file, finds the thresholds of the charts that are given by a target such as ``arl0``, and
returns a `Comparison`. `run_study` is the public function that also runs the comparison. In the private functions,
`content` is the parsed file, and `overrides` are the caller's simulation settings, which take precedence over the
file's. A quantity is one number to compute for each chart, such as the zero-state ARL at shift 1. All the keys are
listed in docs/studies.md.
"""

import functools
import itertools
import math
import tomllib
from collections.abc import Callable, Collection
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..design.settings import SETTINGS, crossed
from ..design.specification import NOMINAL_THRESHOLDS, ChartSpecification
from ..errors import InputError, UnsupportedError
from ..methods.adapter import Adapter, method_class
from ..methods.simulation import MonteCarlo
from ..methods.simulation.options import SimulationMethod, SimulationOverrides
from ..model.built_in import BUILT_IN
from ..model.chart import Chart
from ..model.data.description import DATA_COLUMNS, Data, crossed_data, nominal_data
from ..model.quantity import Quantity, check_size, cross, listed_matrices
from ..model.rules import AnyChart
from ..model.sampling import Sampling, crossed_samplings
from ..model.target import TARGET_KEYS
from ..report.numbers import counted
from ..report.saving import Report
from ..support import checks
from ..support.account import Account, listing
from ..support.choices import DEFAULT_METHODS, DISTRIBUTIONS, METHOD_NAMES, SAMPLING_KEYS, EngineName, Precision
from ..support.decoding import decode
from ..support.files import PathLike, read_bytes
from .comparison import Comparison
from .participants import partner_name

# These are the version of the file format, and the largest file that is read.
VERSION = 1
MAX_BYTES = 1_000_000

# The values of these keys are combined in all possible ways.
_CROSSED_KEYS = ("shifts", "drifts", "scales", "measures", "change_points", "unit")
# These keys take a list, and are passed to `cross` to make the quantities (the numbers to compute for each chart).
_LIST_KEYS = (*_CROSSED_KEYS, "quantiles", "survival", "statistics", "direction")
# These are all the keys that are allowed at the top level of the file.
_KEYS = (
    *("version", "title", "description", "charts", *_LIST_KEYS, "sigma_after", *DATA_COLUMNS),
    *(*SAMPLING_KEYS, "sampling"),
    *("sd", "methods", "alpha", "margin", *METHOD_NAMES),
)
# A [[charts]] table may give the kind of chart, and `SETTINGS` such as p, lambda, threshold and arl0. Its key
# "set" is a table of constants by name.
_CHART_KEYS = (*SETTINGS, "chart", "set")
# These keys are not accepted, but the error message suggests the key that was probably meant.
_SYNONYMS = {"smoothing": "lambda", "h": "threshold", "h4": "threshold", "arl": "arl0", "name": "title"}
_SYNONYMS |= {"constants": "set"}


def _checked_table(table: Any, known: Collection[str], where: str) -> dict[str, Any]:
    """Return `table` after checking that it is a TOML table with only `known` keys. `where` names it in errors."""
    if not isinstance(table, dict):
        raise InputError(f"Expected a table of keys for {where}, but found {table!r}.")
    for key in table:
        if key in known:
            continue
        unknown = f"There is an unknown key {key!r} in {where}"
        # TOML assigns a key to the last table above it, so a top-level key is easily misplaced.
        if key in _KEYS and known is not _KEYS:
            raise InputError(f"{unknown}. Move the key to the top of the file, above the first table.")
        if hint := checks.suggestion(_SYNONYMS.get(key, key), known):
            raise InputError(f"{unknown}{hint}.")
        raise InputError(f"{unknown}. The valid keys are {', '.join(known)}.")
    return table


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _methods(content: dict[str, Any], overrides: SimulationOverrides) -> tuple[list[Adapter], list[Adapter]]:
    """Return the study's methods, and the partner that is added where the integral equation does not apply.

    A method appears once for each table of settings that the file gives it, and so does the partner, if there is one.
    Each method is wrapped in an `Adapter`, which checks the method's answers and holds the method itself as `method`.
    """
    names = [
        checks.choice("methods", name, METHOD_NAMES) for name in _as_list(content.get("methods", list(DEFAULT_METHODS)))
    ]
    if not names:
        raise InputError("methods must name at least one method.")
    partner = partner_name(names, are_defaults="methods" not in content)
    in_use = [*names, partner] if partner else names
    if unused := [name for name in METHOD_NAMES if name in content and name not in in_use]:
        raise InputError(
            f"The file has a [{unused[0]}] table, but {unused[0]} is not among the methods. "
            "Add it to methods, or remove the table."
        )
    # `overrides.given` holds, by name, the simulation settings that the caller has set.
    if overrides.given and "monte-carlo" not in in_use:
        raise InputError(
            f"The simulation option {next(iter(overrides.given))} was given, but the study does not use monte-carlo. "
            "Leave out the option, or add monte-carlo to methods."
        )
    methods: list[Adapter] = []
    partners: list[Adapter] = []
    for name in in_use:
        # A file must not choose which machines the user connects to, so it cannot name a scheduler.
        known = [field.name for field in fields(method_class(name)) if field.name != "scheduler"]
        for table in _as_list(content.get(name, {})):
            settings = _checked_table(table, known, f"[{name}]")
            method = overrides.applied_to(settings) if name == MonteCarlo.name else method_class(name)(**settings)
            (partners if name == partner else methods).append(Adapter(method))
    return methods, partners


def _constants(table: Any, where: str) -> dict[str, list[Any]]:
    """Return the values of each constant in the key ``set`` of a ``[[charts]]`` table. `where` names it in errors."""
    if not isinstance(table, dict):
        raise InputError(f"In {where}, set must be a table, as in set = {{ allowance = [0.5, 1] }}, not {table!r}.")
    names = {"smoothing" if name == "lambda" else name: name for name in table}
    if len(names) < len(table):
        raise InputError(f"In {where}, set gives both lambda and smoothing, which are the same constant.")
    return {name: checks.listed(f"set {key}", _as_list(table[key])) for name, key in names.items()}


def _chart_lists(content: dict[str, Any]) -> list[dict[str, list[Any]]]:
    """Check the ``[[charts]]`` tables, and return one block of settings for each kind of chart in each table.

    A block maps each key to a list of values, and stands for all the combinations of those values. For example, a table
    with ``p = [2, 4]``, ``lambda = 0.1`` and ``arl0 = 200`` describes two charts, and gives the block
    ``{"chart": ["mewma"], "p": [2, 4], "lambda": [0.1], "arl0": [200]}``. The kind is "mewma" unless the table has the
    key ``chart``.
    """
    if not content.get("charts"):
        raise InputError("The study has no [[charts]] table. Add one with p, lambda, and either threshold or arl0.")
    blocks = []
    for number, table in enumerate(_as_list(content["charts"]), 1):
        where = f"[[charts]] number {number}"
        block = _checked_table(table, _CHART_KEYS, where)
        lists = {key: checks.listed(key, _as_list(value)) for key, value in block.items() if key != "set"}
        constants = _constants(block.get("set", {}), where)
        kinds = lists.pop("chart", [Chart.name])
        for kind in kinds:
            if not isinstance(kind, str) or ".py" in kind:
                raise InputError(
                    f"In {where}, chart must be one of {', '.join(BUILT_IN)}, not {kind!r}. "
                    "A study file cannot run code."
                )
        needed = ["p", "lambda"] if Chart.name in kinds and "smoothing" not in constants else ["p"]
        has_threshold = "threshold" in block
        has_target = bool(block.keys() & set(TARGET_KEYS))
        has_exactly_one_limit = has_threshold != has_target
        if not (set(needed) <= block.keys() and has_exactly_one_limit):
            raise InputError(
                f"{where} needs {' and '.join(needed)}, and exactly one of threshold, arl0, median and false_alarm."
            )
        # Each kind of chart receives only the settings that apply to that kind.
        blocks += crossed(kinds, lists, constants=constants)
    return blocks


def _data(content: dict[str, Any]) -> list[Data]:
    """Return a data model for each combination of the keys that describe the data."""
    # The key `sigma` is handled separately, because its list is one matrix and not several alternatives.
    keys = sorted(key for key in DATA_COLUMNS if key in content and key != "sigma")
    lists = {key: checks.listed(key, _as_list(content[key])) for key in keys}
    for name in lists.get("distribution", ()):
        checks.choice("distribution", name, DISTRIBUTIONS)
    # `check_size` raises an error if there are too many combinations.
    check_size(math.prod(map(len, lists.values())))
    return crossed_data(lists | {"sigma": [content.get("sigma")]})


def _samplings(content: dict[str, Any]) -> list[Sampling | None]:
    """Return the sampling schemes of the ``[[sampling]]`` tables, or else those of the same keys at the top level."""
    at_top = {key: content[key] for key in SAMPLING_KEYS if key in content}
    if at_top and "sampling" in content:
        raise InputError(f"The study has a sampling table, so {next(iter(at_top))} belongs in that table.")
    schemes: list[Sampling | None] = []
    for table in checks.listed("sampling", _as_list(content.get("sampling", at_top))):
        schemes += crossed_samplings(table) if _checked_table(table, SAMPLING_KEYS, "[[sampling]]") else [None]
    return schemes


def _quantities(content: dict[str, Any], chart_count: int) -> list[Quantity]:
    """Return the quantities to compute for each chart.

    The number of charts is needed to reject an oversized study before its quantities are built.
    """
    lists = {key: _as_list(content[key]) for key in _LIST_KEYS if key in content}
    sd = content.get("sd", False)
    if not isinstance(sd, bool):
        raise InputError(f"sd must be true or false, not {sd!r}.")
    # The study's size is the number of charts, times the number of statistics, times the number of alternatives for
    # each crossed key. The 1 counts the mean, which is always computed. An absent crossed key has one alternative, its
    # default, for which the list [0] is a stand-in.
    statistic_count = 1 + sd + sum(len(lists.get(key, ())) for key in ("quantiles", "survival", "statistics"))
    data = _data(content)
    matrices = listed_matrices(content.get("sigma_after"))
    schemes = _samplings(content)
    crossed_lengths = [len(data), len(matrices), len(schemes), *(len(lists.get(key, [0])) for key in _CROSSED_KEYS)]
    check_size(chart_count * statistic_count * math.prod(crossed_lengths))
    shifts = lists.pop("shifts", 0.0)
    measures: Any = lists.pop("measures", "zero-state")
    return cross(shifts, measures, sd=sd, sigma_after=matrices, data=data, sampling=schemes, **lists)


def _comparison(
    content: dict[str, Any], name: str, overrides: SimulationOverrides, solve: Callable[..., AnyChart]
) -> Comparison:
    """Check the parsed file, find the thresholds, and return the comparison.

    `name` is the default title. ``solve(specification, methods)`` returns a chart with its threshold, which is found by
    the integral equation or by one of the study's methods. Finding thresholds can be slow, so it comes after all the
    checks.
    """
    if (version := content.get("version", VERSION)) != VERSION:
        raise InputError(f"The file has format version {version!r}, but this release reads only version {VERSION}.")
    _checked_table(content, _KEYS, "the study")
    texts = {key: content.get(key, default) for key, default in (("title", name), ("description", ""))}
    for key, value in texts.items():
        if not isinstance(value, str):
            raise InputError(f"{key} must be text, not {value!r}.")
    blocks = _chart_lists(content)
    quantities = _quantities(content, sum(math.prod(map(len, block.values())) for block in blocks))
    methods, partners = _methods(content, overrides)
    criteria = {key: content[key] for key in ("alpha", "margin") if key in content}
    # Constructing a comparison without charts checks alpha and the margin.
    Comparison(charts=[], quantities=quantities, methods=methods, **criteria)
    # A specification is a chart (its `template`) whose threshold may still have to be found. `designed_for` makes its
    # target refer to independent normal data with known parameters and with the study's covariance matrix `sigma`. A
    # study has only one `sigma`, so the first quantity's data serve for all.
    specifications = [
        specification.designed_for(quantities[0].data) for specification in ChartSpecification.all_of(blocks)
    ]
    # A quantity is "ideal" if it has the default data and no `sigma_after`, and then suits any p. Any other quantity
    # may fix the dimension, as a 3 by 3 matrix does, and that dimension must match each chart's p.
    for specification, quantity in itertools.product(specifications, quantities):
        if not quantity.is_ideal:
            quantity.check_dimension(specification.template.p)
    charts = []
    unsolved = []
    instances = [adapter.method for adapter in (*methods, *partners)]
    for specification in specifications:
        if specification.needs_simulation:
            # This call raises an error if no method of the study can find the threshold.
            specification.calibrators_among(instances)
    # A chart whose threshold cannot be found is reported as refused, and does not stop the study. `dict.fromkeys`
    # removes duplicates and keeps the order.
    for specification in dict.fromkeys(specifications):
        try:
            charts.append(solve(specification, instances))
        except UnsupportedError as error:
            unsolved.append((specification.row(), str(error)))
    return Comparison(
        list(dict.fromkeys(charts)), quantities, methods, **criteria, **texts, unsolved=unsolved,
        are_defaults="methods" not in content, partners=partners,
    )  # fmt: skip


def _note_assumptions(
    account: Account, content: dict[str, Any], study: Comparison, overrides: SimulationOverrides
) -> None:
    """Record in `account`, for the top of the report, the size of the study and the defaults and overrides used."""
    charts = len(study.charts) + len(study.unsolved)
    added = [participant.method for participant in study.participants.values() if participant.is_partner]
    methods = listing(method.name for method in [*study.methods, *added])
    account.note(f"{counted(charts, 'chart')}, {counted(len(study.quantities), 'result')} each, by {methods}")
    defaults = {"shifts": 0, "measures": "zero-state", "alpha": study.alpha, "margin": study.margin}
    assumed = [f"{key} {value}" for key, value in defaults.items() if key not in content]
    if "unit" not in content and any(quantity.sampling for quantity in study.quantities):
        assumed.append("unit samples")
    mewma_blocks = [
        block for block in _as_list(content["charts"]) if Chart.name in _as_list(block.get("chart", Chart.name))
    ]
    for key, value in (("head_start", 0), ("covariance", "asymptotic")):
        if any(key not in block for block in mewma_blocks):
            assumed.append(f"{key} {value}")
    if assumed:
        account.note(f"defaults assumed: {listing(assumed)}")
    # Tell the reader if thresholds were found for independent normal data with known parameters (`nominal_data`), but
    # the charts are evaluated on other data.
    has_target = any("threshold" not in block for block in _as_list(content["charts"]))
    if has_target and any(quantity.data != nominal_data(quantity.data) for quantity in study.quantities):
        account.note(NOMINAL_THRESHOLDS)
    if overrides.given:
        account.note(f"overridden by options: {listing(overrides.given)}")


def load_study(
    path: PathLike, overrides: SimulationOverrides, *, checkpoint: PathLike | None = None, progress: bool = False
) -> Comparison:
    """Read and check a study file, find its thresholds, and return the comparison without running it.

    `overrides` replace the file's simulation settings. `checkpoint` and `progress` apply to any thresholds that have to
    be simulated.
    """
    file = Path(path)
    # The account collects notes on how the file was read, which are shown at the top of the report.
    account = Account(str(file))
    text = decode(read_bytes(file, MAX_BYTES), account)
    try:
        content = tomllib.loads(text)
        study = _comparison(
            content,
            file.stem,
            overrides,
            functools.partial(ChartSpecification.solved_by_any, folder=checkpoint, progress=progress),
        )
    except (tomllib.TOMLDecodeError, InputError, RecursionError) as error:
        raise InputError(f"{file}: {error}") from None
    _note_assumptions(account, content, study, overrides)
    return replace(study, accounts=[account])


def run_study(
    path: PathLike,
    *,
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
    """Run the comparison between methods that a TOML study file describes.

    If a method cannot compute a cell (one requested number for one chart), that row gets the verdict "refused", and the
    other cells are still computed.

    Parameters
    ----------
    path : path
        The study file. It may have at most 1 MB and describe at most 10,000 cells.
    checkpoint : path, optional
        A folder in which simulations save their progress, and from which they resume.
    progress : bool
        Whether to show progress on standard error.
    method : MonteCarlo, optional
        The simulation to use in place of the one in the file. If `method` was created without a number of replications
        or a precision, the file's number or precision is kept.
    replications, precision, seed, jobs, engine, warm_up, scheduler, max_steps : optional
        Individual arguments of `MonteCarlo`, which override those in the file. Give either these or `method`.

    Returns
    -------
    Report
        The same kind of report as `compare` returns.

    See Also
    --------
    compare : Run a comparison that is described by arguments.

    Notes
    -----
    This study file compares the three default methods on two charts, at three shifts::

        shifts = [0, 0.5, 1]

        [[charts]]
        p = [2, 4]
        lambda = 0.1
        arl0 = 200

    All the keys are listed in docs/studies.md.

    Examples
    --------
    >>> run_study("simulations/method-comparison.toml", seed=1).save("out")  # doctest: +SKIP
    """
    overrides = SimulationOverrides(
        method=method, replications=replications, precision=precision, seed=seed, jobs=jobs, engine=engine,
        warm_up=warm_up, scheduler=scheduler, max_steps=max_steps,
    )  # fmt: skip
    study = load_study(path, overrides, checkpoint=checkpoint, progress=progress)
    return study.report(checkpoint, progress=progress)
