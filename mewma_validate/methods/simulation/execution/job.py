"""The interface of a simulation job, and the random streams that make its results reproducible.

A job is a numbered sequence of replications. The `Runner` splits a job into chunks of consecutive replications, and
sends the chunks to workers. The random numbers of a chunk depend only on the user's seed, on what is simulated and on
the position of the chunk. The results therefore do not depend on the number of workers or on the order in which the
chunks finish.

"Entropy" in this package means a `numpy.random.SeedSequence`, from which a generator is seeded.
"""

import math
from typing import Any, Protocol, TypeVar

import numpy as np

from ....support.files import digest

# A chunk should take at most about this long.
_CHUNK_SECONDS = 0.5

Result_co = TypeVar("Result_co", covariant=True)


class Job(Protocol[Result_co]):
    """A simulation that the runner can split into chunks and send to workers.

    The result of a chunk is either a list of tallies (integer summaries of run lengths), which a checkpoint can store,
    or an array with one row for each replication.

    Two further members are optional. A job whose chunks differ in size has a method ``chunk_at(first)``, which then
    replaces `chunk`. A job that releases Python's global interpreter lock while it works sets
    ``runs_in_threads = True``, and may then be run in threads instead of processes.
    """

    @property
    def key(self) -> str:
        """A string that identifies the job's results. Jobs with equal keys must give equal results."""

    @property
    def chunk(self) -> int:
        """The number of replications in a chunk, which must not depend on the total number or on the workers."""

    @property
    def seconds(self) -> float:
        """The approximate time of one replication, which is used to divide the work and to show progress."""

    def run(self, first: int, count: int) -> Result_co:
        """Simulate `count` replications, beginning with replication number `first`, which is the first of a chunk."""


def chunk_at(job: Job[Any], first: int) -> int:
    """Return the size of the job's chunk that begins with replication number `first`."""
    return int(job.chunk_at(first)) if hasattr(job, "chunk_at") else job.chunk


def fingerprint(content: Any) -> str:
    """Return a hexadecimal digest of JSON-compatible content, in which floats are rounded to ten significant digits.

    The last digits of a numerically solved threshold differ between processors. Rounding keeps those digits from
    changing a checkpoint key or a random stream.
    """

    def rounded(part: Any) -> Any:
        if isinstance(part, float):
            return f"{part:.9e}"
        if isinstance(part, dict):
            return {key: rounded(value) for key, value in part.items()}
        return [rounded(value) for value in part] if isinstance(part, list | tuple) else part

    return digest(rounded(content))


def stream(seed: int, identity: Any, *index: int) -> np.random.SeedSequence:
    """Return the entropy of one chunk, from the seed, the `identity` of what is simulated, and the chunk's `index`."""
    return np.random.SeedSequence(seed, spawn_key=(int(fingerprint(identity)[:32], 16), *index))


def side_stream(entropy: np.random.SeedSequence, purpose: str) -> np.random.SeedSequence:
    """Return independent entropy for another `purpose` within the same chunk.

    Unlike `SeedSequence.spawn`, this function does not modify `entropy`, so repeated calls give the same result.
    """
    return np.random.SeedSequence(entropy.entropy, spawn_key=(*entropy.spawn_key, int(digest(purpose)[:32], 16)))


def side_purpose(purpose: str, task: str) -> str:
    """Return the `purpose` of a job that performs a further `task` for a main job, with independent random numbers.

    >>> side_purpose("main", "slope"), side_purpose("main in hours", "slope")
    ('slope', 'slope in hours')
    """
    return task + purpose.removeprefix("main")


def chunk_size(seconds: float, smallest: int, largest: int) -> int:
    """Return the number of replications in a chunk, if one replication takes `seconds`.

    The result is the largest power of two that takes at most half a second, clipped to [`smallest`, `largest`].
    """
    return int(min(max(2 ** math.floor(math.log2(_CHUNK_SECONDS / seconds)), smallest), largest))
