"""Simulation settings that public functions accept as plain keywords.

A function that simulates can be called either as ``f(..., method=MonteCarlo(seed=1))`` or as ``f(..., seed=1)``. This
module reconciles the two forms, and rejects a call that mixes them. It serves two kinds of function:

- `SimulationOverrides` serves functions that run a study (a stored description of a comparison between methods). The
  study has simulation settings of its own, which the caller may override.
- `SimulationOptions` serves the functions that analyse a process from its reference sample (Phase I data). They run
  specialised simulations, which accept only some of the settings of `MonteCarlo`.

The *size* of a simulation is set by either `replications` or `precision`. `has_size` says whether the user gave one of
the two.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

from ...errors import InputError, UnsupportedError
from ...support import checks
from ...support.choices import DEFAULT_SEED, EngineName, Precision
from ...support.keywords import given_for
from .engines import engine_named
from .execution.runner import Runner
from .method import MonteCarlo
from .settings import has_size, numeric_precision

# The argument `method` of such a function is either a configured simulation or just the method's name.
SimulationMethod = MonteCarlo | Literal["monte-carlo"]


def monte_carlo_in(method: object, keywords: Iterable[str]) -> MonteCarlo | None:
    """Return `method` if it is a `MonteCarlo` instance, or None if it is None or just the name "monte-carlo".

    `keywords` names the simulation settings that the caller gave separately. An instance carries all its own settings,
    so combining it with any such keyword except `progress` raises an `InputError`.
    """
    if method is None or (isinstance(method, str) and method == MonteCarlo.name):
        return None
    if not isinstance(method, MonteCarlo):
        raise InputError(f"method must be a MonteCarlo, such as MonteCarlo(seed=1), not {method!r}.")
    if repeated := [name for name in keywords if name != "progress"]:
        name = repeated[0]
        raise InputError(f"Give either method or {name}, but not both. Write method=MonteCarlo({name}=...) instead.")
    return method


@dataclass(frozen=True, kw_only=True)
class SimulationOverrides:
    """Settings with which a caller overrides the simulation settings of a study.

    Apart from `method`, the fields are the arguments of `MonteCarlo`. A field that is None keeps the study's setting.
    """

    method: SimulationMethod | None = None
    replications: int | None = None
    precision: Precision | None = None
    seed: int | None = None
    jobs: int | None = None
    engine: EngineName | None = None
    warm_up: int | None = None
    scheduler: str | None = None
    max_steps: float | None = None

    @property
    def given(self) -> dict[str, Any]:
        """The overrides that are not None, by name."""
        return given_for(SimulationOverrides, vars(self))

    def applied_to(self, settings: Mapping[str, Any]) -> MonteCarlo:
        """Return the `MonteCarlo` that results from applying the overrides to the study's `settings`.

        Suppose that the study has ``replications=1000`` and ``seed=1``. The override ``precision=0.01`` replaces the
        replications and keeps the seed. The override ``method=MonteCarlo(jobs=2)`` replaces every setting, including
        the seed, except that it keeps the 1000 replications because it gives no size of its own.
        """
        keywords = {name: value for name, value in self.given.items() if name != "method"}
        size: dict[str, Any] = {name: settings.get(name) for name in ("replications", "precision")}
        if method := monte_carlo_in(self.method, keywords):
            return method if has_size(method) else replace(method, **size)
        # Replications and precision exclude each other, so overriding either one discards both of the study's values.
        if keywords.keys() & size.keys():
            settings = {**settings, "replications": None, "precision": None}
        return MonteCarlo(**{**settings, **keywords})


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """How much to simulate, and on which workers, in the analysis of a process.

    These options serve three simulations: a threshold that guarantees an ARL0 despite estimated parameters, a stress
    test of a chart on non-ideal data, and the ARL of a chart of autoregression residuals.

    `progress` says whether to show a progress bar, and the other fields are arguments of `MonteCarlo`. If neither
    `replications` nor `precision` is given, each simulation chooses its own size.
    """

    replications: int | None = None
    precision: float | None = None
    seed: int = DEFAULT_SEED
    jobs: int = -1
    scheduler: str | None = None
    progress: bool = False

    @classmethod
    def of(cls, method: SimulationMethod | None, keywords: Mapping[str, object]) -> "SimulationOptions":
        """Return the options that a function received, either through its `method` or among its `keywords`.

        If `method` is None or "monte-carlo", the options are the keywords. If `method` is a `MonteCarlo`, the options
        are its settings, and only `progress` may be given as a keyword.
        """
        # `given_for` selects the entries that are fields of this class and are not None.
        given = given_for(cls, keywords)
        if (chosen := monte_carlo_in(method, given)) is None:
            return cls(**given)
        # The three simulations run on full vectors of p variables, and choose their own variates, warm-ups and work
        # limits. Refuse an engine that cannot simulate full vectors, and any `warm_up` or `max_steps` that differs from
        # the default of MonteCarlo, because those settings would otherwise be ignored.
        if not engine_named(chosen.engine).covers_vectors:
            raise UnsupportedError(
                f"This function cannot simulate with the {chosen.engine} engine. Omit the argument engine."
            )
        for name in ("warm_up", "max_steps"):
            if getattr(chosen, name) != getattr(MonteCarlo, name):
                raise UnsupportedError(f"This function chooses its own {name}. Omit the argument {name} of MonteCarlo.")
        options = cls(**given | given_for(cls, vars(chosen)))
        # An instance without a size, such as MonteCarlo(seed=1), still holds a default number of replications. Reset
        # that number to None, so that the particular simulation chooses its own size.
        return options if has_size(chosen) else replace(options, replications=None)

    @property
    def method(self) -> MonteCarlo:
        """A `MonteCarlo` instance with these options."""
        if isinstance(self.precision, str):
            raise InputError(f"precision must be a number such as 0.01 for this function, not {self.precision!r}.")
        return MonteCarlo(
            self.replications, precision=self.precision, seed=self.seed, jobs=self.jobs, scheduler=self.scheduler
        )

    def checked(self) -> "SimulationOptions":
        """Return the options as validated by `MonteCarlo`, which also converts a count such as 1e6 to an int."""
        method = self.method
        replications = None if self.replications is None else method.replications
        precision = numeric_precision(method)
        return replace(self, replications=replications, precision=precision, seed=method.seed, jobs=method.jobs)

    @property
    def has_size(self) -> bool:
        """Whether the caller gave `replications` or `precision`."""
        return self.replications is not None or self.precision is not None

    def reject_without(self, simulation: str) -> None:
        """Raise an `InputError` if options were given for a simulation that will not be run.

        `simulation` names what the options would apply to, as in "a guarantee". The options `seed`, `jobs` and
        `progress` are never rejected, so that a script can pass them to every call.
        """
        given = {"replications": self.replications, "precision": self.precision, "scheduler": self.scheduler}
        # This raises the error if any of the values is not None.
        checks.unused(simulation, given)

    def runner(self) -> Runner:
        """Return a `Runner` that uses the requested workers and keeps no checkpoint."""
        return Runner.in_memory(self.jobs, self.scheduler, self.progress)


class SimulationKeywords(TypedDict, total=False):
    """The fields of `SimulationOptions`, for annotating the ``**keywords`` of a function."""

    replications: int | None
    precision: float | None
    seed: int | None
    jobs: int | None
    scheduler: str | None
    progress: bool
