"""The checkpoint of a simulation, from which an interrupted simulation is resumed or a finished one is extended.

A simulation consists of jobs, each of which is run in chunks of replications. For each job, the checkpoint holds the
combined tallies (integer summaries of run lengths) of the complete chunks that have finished. The `Runner` adds chunks
in order, so the number of replications in a tally also says where its job must resume.

The checkpoint is a JSON file, which is rewritten about once a second. docs/formats.md lists its fields.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ....errors import InputError
from ....support.files import read_record, write_record
from .job import fingerprint
from .tally import Tally, merged

FILE_NAME = "checkpoint.json"
# The version of the file format.
VERSION = 1
_SECONDS_BETWEEN_WRITES = 1.0


class Checkpoint:
    """The tallies of the finished chunks of each job, stored under the job's key.

    If the folder already has a checkpoint, that checkpoint is loaded. One that belongs to a different simulation raises
    an `InputError`, and is left unchanged.

    Parameters
    ----------
    folder : Path or None
        The folder of the file. With None, the tallies are kept only in memory.
    samplers : sequence of str
        The names of the sampling schemes (ways of using the random numbers) whose results the simulation can extend,
        with the current scheme first. A new checkpoint records the current scheme. A stored checkpoint may have been
        made with any of these schemes, and continues to record that scheme.
    settings : dict
        The settings, such as the seed, that a stored checkpoint must match.
    cells : object
        A JSON-compatible description of the charts and quantities, which a stored checkpoint must also match.
    """

    def __init__(self, folder: Path | None, samplers: Sequence[str], settings: dict[str, Any], cells: Any) -> None:
        self._path = None if folder is None else folder / FILE_NAME
        self._samplers = samplers
        # The header identifies the simulation. It holds only a hash of `cells`.
        self._header: dict[str, Any] = {"sampler": samplers[0], "inputs": settings | {"cells": fingerprint(cells)}}
        self._jobs: dict[str, list[Tally]] = {}
        self._earlier_seconds = 0.0
        self._opened = self._written = time.monotonic()
        if self._path and self._path.exists():
            self._load(self._path)

    def _load(self, path: Path) -> None:
        """Read the stored tallies, after checking that they belong to this simulation."""
        # `read_record` also checks the kind of the file and the version of its format.
        stored = read_record(path, "checkpoint", VERSION)
        if stored["sampler"] in self._samplers:
            self._header["sampler"] = stored["sampler"]
        stored_inputs = {"sampler": stored["sampler"], **stored["inputs"]}
        current_inputs = {"sampler": self._header["sampler"], **self._header["inputs"]}
        for name, value in current_inputs.items():
            if stored_inputs.get(name) != value:
                if name == "cells":
                    difference = "for other charts or cells"
                else:
                    difference = f"with {name} {stored_inputs.get(name)}, not {value}"
                raise InputError(
                    f"The checkpoint {path} belongs to another run: it was made {difference}. "
                    "The file was not changed. Choose another folder, or move the file away."
                )
        self._jobs = {key: [Tally.from_json(tally) for tally in tallies] for key, tallies in stored["jobs"].items()}
        self._earlier_seconds = stored["seconds"]

    @property
    def keeps_measures_apart(self) -> bool:
        """Whether the checkpoint is from an earlier sampler, which gave zero-state and steady-state runs separate jobs.

        The jobs must then be planned in that way again, so that their keys match the stored ones.
        """
        return bool(self._header["sampler"] != self._samplers[0])

    @property
    def seconds(self) -> float:
        """The wall time spent on the simulation, including the time before any interruptions."""
        return self._earlier_seconds + time.monotonic() - self._opened

    def tallies(self, key: str) -> list[Tally]:
        """Return the tallies of the job with this key. The list is empty until the job's first chunk has finished."""
        return self._jobs.get(key, [])

    def done(self, key: str) -> int:
        """Return the number of replications that the job with this key has finished."""
        # A job has several tallies, and the count of the first gives the job's progress.
        return self._jobs[key][0].count if key in self._jobs else 0

    def replace(self, key: str, tallies: list[Tally]) -> None:
        """Store `tallies` as the results of the job with this key, in place of any earlier results."""
        self._jobs[key] = tallies

    def extend(self, key: str, tallies: list[Tally]) -> None:
        """Add the tallies of a job's next chunks, and save the file if the last save was not recent."""
        # This is a single assignment, so that an interrupt cannot leave a job half updated. `merged` adds two lists of
        # tallies element by element.
        self._jobs[key] = merged(self.tallies(key), tallies)
        if time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self.save()

    def save(self, *, even_if_empty: bool = False) -> None:
        """Write the file, if the checkpoint has a folder. A checkpoint without tallies is written only on request."""
        if self._path and (self._jobs or even_if_empty):
            jobs = {key: [tally.to_json() for tally in tallies] for key, tallies in self._jobs.items()}
            write_record(self._path, "checkpoint", VERSION, {**self._header, "seconds": self.seconds, "jobs": jobs})
        self._written = time.monotonic()
