"""The statistical test of whether two estimates of the same quantity agree.

A comparison of methods pairs each estimate with a reference in a `Contrast`, and `judge` gives each pair a verdict:

- "disagree" if the difference is significant;
- "agree" if it is not significant, and its whole confidence interval lies within a margin of negligible differences;
- "inconclusive" otherwise, so that an imprecise estimate never counts as agreement.

Let B be the sum of the two estimates' numerical error bounds, and s the standard error of their difference. At the
normal quantile z, the confidence interval of the difference has the half-width::

    B + z·s + z²·b/n.

The last term is a Bernstein-type allowance for the skewness of run lengths. There is one such term for each simulated
estimate, where n is its number of runs and b is the scale of one run's contribution. For an ARL, b is about the ARL
itself, or more if the run lengths have a long tail. If s was estimated from a few independent batches of runs, the
corresponding quantile of Student's t distribution replaces z.

References
----------
Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics, 6(2),
65-70.
"""

import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..support.arrays import Floats
from ..support.choices import DEFAULT_ALPHA, DEFAULT_MARGIN
from .estimate import REACH, Estimate
from .statistics import MEAN, Statistic

# The verdicts are listed from the most serious to the least. Two of them are not given by `judge`: "error" means that
# the method failed, and "refused" means that the method does not support the quantity.
VERDICTS = ("disagree", "error", "inconclusive", "refused", "agree")
FAILING = ("disagree", "error")
# Other modules check ARLs that a table or a user's code reports. Such an ARL is compatible with a range of true values,
# because of its standard error or its rounded threshold. The ARL is too vague to confirm if that range exceeds the
# rounding of the ARL itself by this many margins. With five, an ARL can still be confirmed if its threshold has only
# one decimal, or if it comes from a simulation of 10⁴ runs.
VAGUE_MARGINS = 5
MOST_DIGITS = sys.float_info.dig  # A float holds this many significant decimal digits (15).
_MOST_RUNS = 1e15  # No simulation is assumed to have had more runs than this.
# Advice on replications allows this many standard errors for the random difference that a larger simulation will show.
_SPARE_ERRORS = 3
# With dependent runs, the advice reserves this fraction of the margin for the allowance for skewness.
_ROOM_FOR_SKEW = 0.2
_ADVISED_SIZE = re.compile(r"about ([\d,]+) (replications|states) are needed for a verdict")
_TOO_MANY_STATES = "a verdict needs more states than are allowed, so leave out states to get the extrapolated chain"
_UNKNOWN_TAIL = (
    "no deterministic method gives the length of the rare long runs, and a small simulation may have missed them"
)


def critical_z(alpha: float, tests: int) -> float:
    """Return the two-sided normal critical value for `tests` tests at the family-wise level `alpha` (Bonferroni)."""
    return float(-special.ndtri(alpha / (2 * max(tests, 1))))


def student_quantile(z: float, degrees_of_freedom: float | None) -> float:
    """Return the quantile of Student's t with the same tail probability as the normal quantile `z`.

    If `degrees_of_freedom` is None, the standard error is treated as known, and `z` is returned.
    """
    return z if degrees_of_freedom is None else float(-special.stdtrit(degrees_of_freedom, special.ndtr(-z)))


def _normal_quantile(t: float, degrees_of_freedom: float | None) -> float:
    """Return the normal quantile with the same tail probability as `t`. This is the inverse of `student_quantile`."""
    if degrees_of_freedom is None or t == math.inf:
        return t
    return float(-special.ndtri(max(special.stdtr(degrees_of_freedom, -t), sys.float_info.min)))


def implied_replications(sd: float, standard_error: float) -> int:
    """Return the number of runs, at least 2, for which runs with this `sd` have a mean with this `standard_error`."""
    return max(round(min(sd / standard_error, _MOST_RUNS**0.5) ** 2), 2)


@dataclass(frozen=True)
class Contrast:
    """The difference between an estimate and a reference value of the same statistic.

    Attributes
    ----------
    estimate, reference : Estimate
        The two values. Either or both may be simulated.
    statistic : Statistic
        The statistic of the run length that both values estimate.
    tail : float or None
        The scale of the longest run lengths, which a sample may have missed. The caller computes it by the integral
        equation, usually as the standard deviation of the run length. None means that the scale is unknown.
    most_states : float
        Used if `estimate` comes from a Markov chain. It is the largest number of states that the user can be advised to
        choose, and is 0 if the chain chooses its own size.
    least_mean : float
        The smallest possible mean, which is 1 for a number of samples. A time to signal may be in any unit, so every
        rule that refers to a run length of 1 is applied relative to this value.
    replications_for : callable or None
        Used if `estimate` is simulated with dependent runs. Given its replications, the factor by which its variance
        must fall, and its gain over independent runs, this function returns the replications to advise.
    """

    estimate: Estimate
    reference: Estimate
    statistic: Statistic = MEAN
    tail: float | None = None
    most_states: float = math.inf
    least_mean: float = 1.0
    replications_for: Callable[[int, float, float], float] | None = None

    @property
    def difference(self) -> float:
        return self.estimate.value - self.reference.value

    @cached_property
    def simulated(self) -> list[Estimate]:
        """Those of the two estimates that have a standard error."""
        return [side for side in (self.estimate, self.reference) if side.error_kind == "standard-error"]

    @property
    def bound(self) -> float:
        """The sum B of the error bounds of the estimates that are not simulated."""
        return sum(side.error for side in (self.estimate, self.reference) if side.error_kind != "standard-error")

    @property
    def standard_error(self) -> float:
        """The standard error s of the difference, if the two estimates are independent."""
        return math.hypot(*(side.error for side in self.simulated))

    @cached_property
    def degrees_of_freedom(self) -> float | None:
        """The Welch-Satterthwaite degrees of freedom of the standard error, or None if it is treated as known."""
        error = self.standard_error
        if not 0 < error < math.inf:
            return None
        inverse = sum((side.error / error) ** 4 / (side.degrees_of_freedom or math.inf) for side in self.simulated)
        return 1 / inverse if inverse else None

    @cached_property
    def _skew(self) -> float:
        """The coefficient b/n of z² in the interval's half-width, summed over the simulated estimates.

        Run lengths are skewed. A sample that happens to lack long runs has both a low mean and a low standard error, so
        a plain z test would reject too often. Such a sample also understates b, which is why `tail` is supplied
        separately.
        """
        counts = [side.replications or self._implied_replications(side) for side in self.simulated]
        return sum(self._tail_scale(count) / count for count in counts if count)

    def _implied_replications(self, estimate: Estimate) -> int:
        """Infer the number of runs of a simulated mean that does not state it. Return 0 if that is impossible."""
        if self.statistic is not MEAN or not self.tail or not 0 < estimate.error < math.inf:
            return 0
        return implied_replications(sd=self.tail, standard_error=estimate.error)

    def _tail_scale(self, count: int) -> float:
        """Return the scale b of one run's contribution, for a simulation of `count` runs."""
        # This is the variance of a single run, or 0 if no simulation states its number of runs.
        variance = max(
            side.error * side.error * side.replications if side.replications else 0 for side in self.simulated
        )
        # Each statistic has its own formula. For the mean, b is the largest of the reference, `tail` and the variance
        # divided by the reference.
        unit = self.least_mean
        value, reference, tail = self.estimate.value / unit, self.reference.value / unit, (self.tail or 0.0) / unit
        return unit * self.statistic.tail_scale(value, reference, tail, count, variance / unit**2)

    @cached_property
    def z(self) -> float:
        """The test statistic: the z at which B + z·s + z²·b/n equals the absolute difference, with its sign.

        For example, with B = 0, s = 1 and b/n = 0.1, a difference of 2.4 gives z = 2, because 2 + 0.1·2² = 2.4. If
        Student's t applies, the result is converted to the normal quantile with the same tail probability.

        The statistic is 0 if the difference is at most B, or if s is not finite. It is infinite if the difference is
        NaN, or if the difference exceeds B and neither estimate is simulated.
        """
        excess = max(abs(self.difference) - self.bound, 0.0)
        error = self.standard_error
        if math.isnan(self.difference):
            return math.inf
        if not excess > 0 or not math.isfinite(error):
            return 0.0
        # Solve skew·t² + error·t = excess for t, in the form that is stable when skew is small.
        denominator = error + math.hypot(error, 2 * math.sqrt(self._skew * excess))
        t = 2 * excess / denominator if denominator and excess < math.inf else math.inf
        return math.copysign(_normal_quantile(t, self.degrees_of_freedom), self.difference)

    def half_width(self, z: float) -> float:
        """Return the half-width of the confidence interval of the difference, at the normal quantile `z`."""
        t = student_quantile(z, self.degrees_of_freedom)
        sampling = t * self.standard_error + t * t * self._skew
        if z <= REACH:
            # A simulated quantile of the run length, such as the median, carries its own confidence interval, of
            # half-width `reach`. That interval is valid for any z up to `REACH` (5), and is used if it is narrower.
            reaches = (math.inf if side.reach is None else side.reach for side in self.simulated)
            sampling = min(sampling, sum(reaches))
        return self.bound + sampling

    def replications_to_fit(self, room: float, z: float) -> float:
        """Return a generous number of replications with which the sampling error at quantile `z` is at most `room`."""
        runs = self.estimate.replications or 0
        if not self.replications_for:
            # The error falls with the square root of the number of independent runs.
            return runs * ((self.half_width(z + _SPARE_ERRORS) - self.bound) / room) ** 2
        # The standard error falls as the engine says, and the allowance for skewness falls like 1 / runs.
        t = student_quantile(z, self.degrees_of_freedom)
        reduction = ((t + _SPARE_ERRORS) * self.standard_error / ((1 - _ROOM_FOR_SKEW) * room)) ** 2
        gain = ((self.tail or 0.0) / self.standard_error) ** 2 / runs
        return max(self.replications_for(runs, reduction, gain), runs * t * t * self._skew / (_ROOM_FOR_SKEW * room))

    def digits(self, z: float) -> int:
        """Return the number of significant digits of the reference that the estimate confirms, at the quantile `z`.

        The count is log10 of the reference over the largest difference in the confidence interval, rounded down. For
        example, a reference of 200 and a difference of 0.04 ± 0.06 confirm 3 digits, because 200 / 0.1 = 2,000.
        """
        largest_difference = abs(self.difference) + self.half_width(z)
        size = abs(self.reference.value)
        if not largest_difference:
            return MOST_DIGITS
        if not largest_difference < size < math.inf:
            return 0
        return min(math.floor(math.log10(size / largest_difference)), MOST_DIGITS)

    @property
    def rests_on_sample(self) -> bool:
        """Whether the test needs the scale of the longest runs, but must take it from the sample, as `tail` is None."""
        # `moment` is positive for the mean and the SD, and 0 for quantiles and survival probabilities.
        return bool(self.simulated) and self.tail is None and self.statistic.moment > 0

    def room(self, margin: float) -> float:
        """Return the largest difference that is negligible under this `margin`.

        The margin is relative to the reference. For a reference below `least_mean`, such as a probability, it is
        absolute.
        """
        # `least_difference` is 2 for a quantile, which is a whole number, and 0 for the other statistics.
        return max(margin * max(abs(self.reference.value), self.least_mean), self.statistic.least_difference)


@dataclass(frozen=True)
class Verdict:
    """The outcome of one comparison.

    Attributes
    ----------
    word : str
        "agree", "disagree" or "inconclusive".
    digits : int
        The number of significant digits of the reference that are confirmed.
    z, p_value : float
        The test statistic and its Holm-adjusted p-value. Both are NaN if neither estimate is simulated.
    note : str
        Advice on how to resolve an inconclusive comparison, or a caveat about a disagreement.
    """

    word: str
    digits: int
    z: float = math.nan
    p_value: float = math.nan
    note: str = ""


def holm(p_values: Floats) -> Floats:
    """Return Holm's adjusted p-values, which control the family-wise error rate even for dependent tests."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1.0)


def judge(contrasts: Sequence[Contrast], alpha: float = DEFAULT_ALPHA, margin: float = DEFAULT_MARGIN) -> list[Verdict]:
    """Return a verdict for each contrast, such that the probability of any false "disagree" is at most `alpha`.

    Only the contrasts that involve a simulation count as tests. Two numerical results disagree if they differ by more
    than the sum of their error bounds. `margin` is the relative difference that is considered negligible.
    """
    tested = [contrast for contrast in contrasts if contrast.simulated]
    adjusted = iter(holm(2 * special.ndtr(-np.abs([contrast.z for contrast in tested]))))
    critical = critical_z(alpha, len(tested))
    verdicts = []
    for contrast in contrasts:
        z, p_value = (contrast.z, float(next(adjusted))) if contrast.simulated else (math.nan, math.nan)
        # Without a simulation, `contrast.z` is 0 within the error bounds and infinite beyond them.
        is_significant = p_value <= alpha if contrast.simulated else contrast.z != 0
        if is_significant:
            word = "disagree"
            note = _UNKNOWN_TAIL if contrast.rests_on_sample else ""
        elif abs(contrast.difference) + contrast.half_width(critical) <= contrast.room(margin):
            word = "agree"
            note = ""
        else:
            word = "inconclusive"
            note = _remedy(contrast, critical, margin)
        verdicts.append(Verdict(word, contrast.digits(critical), z, p_value, note))
    return verdicts


def advised_size(note: str) -> tuple[float, str] | None:
    """Return the size that the note of a verdict advises, with its unit, or None if the note advises no size.

    The size is infinite if no allowed number of states is enough.

    >>> advised_size("about 30,000 replications are needed for a verdict")
    (30000, 'replications')
    """
    if note.startswith(_TOO_MANY_STATES):
        return math.inf, "states"
    match = _ADVISED_SIZE.match(note)
    return (int(match[1].replace(",", "")), match[2]) if match else None


def _chain_discrepancy(contrast: Contrast) -> str:
    """Return a clause in brackets on how far a Markov chain is from the reference, or "" if the two are equal."""
    if not contrast.difference:
        return ""
    # As for the margin, a difference is relative unless the reference is below `least_mean`, as a probability is.
    size = abs(contrast.reference.value)
    distance = f"{abs(contrast.difference):.2g}"
    if size >= contrast.least_mean:
        distance = f"{float(f'{100 * abs(contrast.difference) / size:.2g}'):g}%"
    side = "above" if contrast.difference > 0 else "below"
    return f" (with {contrast.estimate.states:,} states, the chain is {distance} {side} the reference)"


def _remedy(contrast: Contrast, critical: float, margin: float) -> str:
    """Return advice on how to make an inconclusive comparison conclusive. `critical` is the critical value of z."""
    estimate = contrast.estimate
    room = contrast.room(margin)
    # The bound B counts twice: it is part of the half-width, and the difference itself may be as large as B. More runs
    # can therefore help only if `room` exceeds 2B. A simulation has `replications`, and a Markov chain has `states`.
    if estimate.replications and room > 2 * contrast.bound and math.isfinite(estimate.error):
        # The sampling error must shrink to `room` - 2B. The advice is always to at least double the runs.
        needed = max(contrast.replications_to_fit(room - 2 * contrast.bound, critical), 2 * estimate.replications)
        # Round up to one significant digit, so that 23,400 becomes 30,000.
        unit = 10 ** math.floor(math.log10(needed))
        return f"about {math.ceil(needed / unit) * unit:,} replications are needed for a verdict"
    if estimate.states and contrast.most_states:
        # A chain with m = `states` approximates the circular alarm limit by a staircase, with an error of order m^-1.5.
        # Find the m that reduces 2B to `room`, and add 20% for safety.
        needed = 1.2 * estimate.states * max(2 * contrast.bound / room, 1) ** (2 / 3)
        states = math.ceil(needed / 10) * 10
        advice = f"about {states:,} states are needed for a verdict"
        if states > contrast.most_states:
            advice = _TOO_MANY_STATES
        return f"{advice}{_chain_discrepancy(contrast)}"
    if estimate.states and estimate.converged and estimate.error > contrast.reference.error:
        return "a smaller rtol for the Markov chain may give a verdict"
    problem = "the errors are too large to show agreement within this margin"
    if (states := contrast.reference.states or 0) and 2 * contrast.reference.error >= room:
        problem += f" (the reference, a chain with {states:,} states, may be off by {contrast.reference.error:.2g})"
    return problem
