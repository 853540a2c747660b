"""A rule paired with the data that it monitors, from which a simulation builds its `Stepper`.

A rule is a chart that is given by its own update function, and a `Stepper` advances many runs of a rule by one step
(observation) at a time. A `RuleOnData` holds what the simulations of one rule have in common, whatever their threshold
and change. The simulation job `RuleJob` and the pilot simulations obtain their random streams and steppers from a
`RuleOnData`. A simulation is divided into chunks, whose runs are simulated together.

The analysis of a process has subclasses of `RuleOnData` with other sources of observations. In one of them, several
runs share a Phase I sample, which is the reference sample from which the chart's parameters are estimated.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....model.data.description import Data
from ....model.data.single_runs import RunData
from ....model.data.source import Source
from ....support.arrays import one_blas_thread
from ...checked_rule import CheckedRule
from ..engine import Engine
from ..execution.job import side_stream, stream
from .stepper import Stepper

# The size of the block that `reuse_freed_memory` allocates and frees to speed up later allocations.
_HEAP_BYTES = 2**24
# One array of a chunk holds about this many numbers. A larger array would not fit the processor's last-level cache.
_CHUNK_VALUES = 2**18
# These are the limits on the runs in a chunk. The lower limit spreads the fixed cost of a step over enough runs.
_FEWEST_RUNS = 2**8
_MOST_RUNS = 2**16


def reuse_freed_memory() -> None:
    """Allocate and free one large block, which makes later temporary arrays cheaper.

    After that, glibc reuses freed memory for such arrays, instead of mapping fresh pages for each of them.
    """
    np.empty(_HEAP_BYTES, np.uint8)


@dataclass(frozen=True)
class RuleOnData:
    """A rule together with the model of its data.

    Attributes
    ----------
    rule : CheckedRule
        The rule, wrapped so that its results are validated.
    data : RunData
        The model of the observations, and of the estimation of the chart's parameters.
    engine : Engine
        The engine that supplies the random variates.
    """

    rule: CheckedRule
    data: RunData
    engine: Engine

    @classmethod
    def of(cls, rule: CheckedRule, data: Data, engine: Engine) -> "RuleOnData":
        """Pair a rule with a description of the data, after checking that the two are compatible."""
        rule.check_variables(data.sigma)
        return cls(rule, RunData.of(data, rule.p), engine)

    @property
    def for_warm_up_pilots(self) -> "RuleOnData":
        """The rule and data on which pilots choose and check the warm-up, with true parameters for estimated ones."""
        return replace(self, data=self.data.with_known_parameters)

    @property
    def has_inexact_pairs(self) -> bool:
        """Whether the pairs of runs that check the warm-up only approximate the runs of the main simulation."""
        return self.data.is_estimated

    @property
    def draws_per_step(self) -> int:
        """The factor by which the samples of a sampling scheme can multiply the work of a step."""
        return 1

    @property
    def largest_sample(self) -> int:
        """The largest number of observations behind one point of the chart."""
        return self.data.model.subgroup_size

    def entropy(self, seed: int, identity: list[object], *index: int) -> np.random.SeedSequence:
        """Return the seed sequence for one simulation of this rule on these data.

        `identity` describes the simulation, and `index` distinguishes its chunks or rounds.
        """
        return stream(seed, self.stream_identity(identity), *index)

    def stream_identity(self, identity: list[object]) -> list[object]:
        """Return all the values that select a random stream, given the `identity` of one simulation.

        The stream must be the same on every machine. The rule is therefore represented by its name, because a hash of
        its output could vary with the machine's rounding. `data.identity` lists the settings of the data. That list
        must stay empty for the default data, so that stored checkpoints keep their streams.
        """
        return [self.rule.name, *identity, *self.data.identity]

    @property
    def runs(self) -> int:
        """The number of runs in one independent replication. It exceeds 1 only if runs share a Phase I sample."""
        return 1

    @property
    def chunk(self) -> int:
        """The number of replications that are simulated together, which is a power of two."""
        # Each run stores `rule.width` numbers for its state, and `data.width` for its last observation and estimates.
        width = self.rule.width + self.data.width
        return int(np.clip(2 ** round(math.log2(_CHUNK_VALUES / width)), _FEWEST_RUNS, _MOST_RUNS))

    def seconds(self, steps: float) -> float:
        """Return the approximate time of a replication whose runs each take `steps` steps."""
        # `data.cost` is the work of drawing an observation, and is 1 for standard normal data.
        extra_draws = self.rule.p * (self.data.cost - 1)
        # `rule.width` is the count of numbers in one run's state.
        return steps * self.engine.seconds_per_value * (self.rule.width + 1 + extra_draws)

    def _source(self, entropy: np.random.SeedSequence, direction: tuple[float, ...], replications: int) -> Source:
        """Return the source of the observations, whose mean moves along `direction` under a change.

        Only subclasses use `replications`.
        """
        return self.data.source(self.engine.variates(entropy), direction)

    @contextlib.contextmanager
    def running(
        self, entropy: np.random.SeedSequence, direction: tuple[float, ...] = (1.0,), replications: int = 0
    ) -> Iterator[Stepper]:
        """Provide a `Stepper` for this rule and data. The stepper has no runs until its method `start` is called.

        `direction` is the direction in which a change moves the mean. `replications` is the number of replications that
        will be started, and matters only if several runs share a Phase I sample.

        Within the block, NumPy's floating-point warnings are silenced. An overflow in a rule is either harmless or
        leads to NaN, which raises an error.
        """
        rule = self.rule
        # `recursion` is the object whose update function the stepper calls. It gets a separate random stream, which a
        # MEWMA chart uses for the direction of its head start. `sigma` is the in-control covariance in the user's
        # variables, if one was given.
        recursion = rule.recursion(self.data.sigma, side_stream(entropy, "head start"))
        reuse_freed_memory()
        with one_blas_thread(), np.errstate(all="ignore"):
            source = self._source(entropy, direction, replications)
            # A user's rule sees observations in the user's own variables, and a built-in rule sees standardised ones.
            # `rule.order` is the memory layout, "C" or "F", of the arrays that the rule receives.
            yield Stepper(recursion, replace(source, in_original_variables=not rule.is_built_in, order=rule.order))
