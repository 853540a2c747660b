"""The public class `Report`, which holds a command's results and saves them to a folder.

A report combines a table of results, a `Document` that explains them to a human reader, and a record of the inputs.
Saving adds the software versions and the hardware, so that the run can be repeated.
"""

import contextlib
import datetime
import functools
import json
import os
import platform
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from ..model.verdicts import FAILING
from ..support.account import Account
from ..support.commit import source_commit
from ..support.files import PathLike, claimed_folder, write_together
from ..support.version import __version__
from . import page, rows, text
from .display import Displayed
from .document import Bullets, Document, Section
from .numbers import duration
from .typeset.frames import Typesettable

# This is the version of the layout of run.json, which the file itself records.
RUN_FORMAT_VERSION = 1
_NOT_USED = "not used"


@dataclass(frozen=True, eq=False, repr=False)
class Report(Displayed, Typesettable):
    """The results of `compare`, `run_study`, `audit`, `rank` or `reproduce`.

    At the prompt or in a notebook, a report displays a shortened form of its summary. Use `table` for further analysis,
    and `save` to write the full report with its pictures.

    Attributes
    ----------
    table : DataFrame
        One row for each result. The columns are listed in docs/formats.md. Where results are checked against a
        reference, the column `verdict` is "agree", "disagree", "inconclusive" (too imprecise to tell), "refused" (the
        method declined the case) or "error" (the method failed).
    inputs : dict
        The settings of the computation, as they are recorded in run.json.
    seconds : float
        The wall time. For a simulation that was resumed from a checkpoint, the earlier attempts are included.

    Examples
    --------
    >>> from mewma_validate import Chart, compare
    >>> report = compare(Chart(2, 0.1, 8.64), shifts=1, methods=["integral", "markov"])
    >>> report.passed, report.all_agree
    (True, True)
    """

    table: pd.DataFrame
    inputs: dict[str, Any]
    seconds: float
    # This function builds the document. It is called only when the report is first displayed or saved.
    _describe: Callable[[], Document]

    @functools.cached_property
    def _document(self) -> Document:
        return self._describe()

    def __getstate__(self) -> dict[str, Any]:
        # The cached document is not pickled, because its pictures hold functions. `_describe` can build it again.
        return {name: value for name, value in vars(self).items() if name != "_document"}

    @property
    def _verdicts(self) -> set[str]:
        """The distinct verdicts in the table. The set is empty for a table without verdicts, such as a ranking."""
        return set(self.table["verdict"].unique()) if "verdict" in self.table else set()

    @property
    def _saved_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `save` writes, by the names of their CSV files."""
        return {"results": self.table}

    @property
    def passed(self) -> bool:
        """Whether no verdict is "disagree" or "error". If this is false, the command line exits with status 1."""
        return self._verdicts.isdisjoint(FAILING)

    @property
    def all_agree(self) -> bool:
        """Whether there are verdicts and all are "agree", so that none is "inconclusive" or "refused" either.

        Where `compare` has added collocation, the refusals of the default methods that it replaces are not counted.
        """
        return self._verdicts == {"agree"}

    @property
    def conclusion(self) -> str:
        """The main findings, in at most three sentences."""
        return self._document.conclusion

    @property
    def remarks(self) -> list[str]:
        """Further findings, and the details for which the conclusion has no room."""
        return list(self._document.remarks)

    def summary(self) -> str:
        """Return the main tables and the conclusion as plain text.

        Returns
        -------
        str
            The text that the command line prints. Unlike in the display at the prompt, long tables are not shortened.

        Examples
        --------
        >>> from mewma_validate import Chart, compare
        >>> report = compare(Chart(2, 0.1, 8.64), shifts=1, methods=["integral", "markov"])
        >>> "10.127" in report.summary()
        True
        """
        return text.summary(self._document)

    def save(self, folder: PathLike, *, command: str | None = None) -> Path:
        """Write the report to a folder.

        The files are report.html, which is self-contained; report.md; a PNG file and an SVG file for each picture;
        results.csv, which holds `table`; and run.json, which records the inputs, the software versions, the
        source's commit if it is known, and the hardware.

        Parameters
        ----------
        folder : path
            The folder, which is created if necessary. An earlier report in the folder is replaced as a whole: if any
            file cannot be written, all the earlier files are kept.
        command : str, optional
            A command that repeats the run, to be recorded in the report.

        Returns
        -------
        Path
            The path of report.html.

        Examples
        --------
        >>> import tempfile
        >>> from mewma_validate import Chart, compare
        >>> report = compare(Chart(2, 0.1, 8.64), shifts=1, methods=["integral", "markov"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     report.save(folder).name
        'report.html'
        """
        run = {
            "format": "mewma-validate run",
            "version": RUN_FORMAT_VERSION,
            "command": command,
            "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "seconds": round(self.seconds, 3),
            "seed": self.inputs.get("seed"),
            "inputs": self.inputs,
        } | environment()
        saved_sections = [section for section in self._document.sections if section.saved]
        document = replace(self._document, sections=[*saved_sections, _run_section(run)])
        # The folder is locked while it is written, and `write_together` replaces either all the files or none.
        with claimed_folder(folder) as path:
            images = page.images_of(document)
            contents: dict[str, str | bytes] = {
                "run.json": json.dumps(run, indent=1, default=str) + "\n",
                "report.md": text.markdown(document),
                "report.html": page.html(document, images),
            }
            for name, table in self._saved_tables.items():
                contents[f"{name}.csv"] = rows.csv_text(rows.columns_of(table, for_csv=True))
            contents |= images
            write_together({path / name: content for name, content in contents.items()})
        return path / "report.html"


def _run_section(run: dict[str, Any]) -> Section:
    """Return the last section of a saved report, which gives the command, time, hardware and software versions."""
    hardware = run["hardware"]
    versions = {name: version for name, version in run["versions"].items() if version != _NOT_USED}
    if run["commit"]:
        changes = " with local changes" if run["source_modified"] else ""
        versions["mewma-validate"] += f" (commit {run['commit'][:10]}{changes})"
    facts = [f"Command: {run['command']}"] if run["command"] else []
    facts += [
        f"Wall time {duration(run['seconds'])} on {hardware['processor']}, {hardware['cores']} cores, "
        f"{hardware['system']}; finished {run['finished']}.",
        "Versions: " + ", ".join(f"{name} {version}" for name, version in versions.items()) + ".",
    ]
    return Section("This run", [Bullets(facts)])


def _processor() -> str:
    """Return the processor's model name on Linux, and otherwise the best description that Python has."""
    with contextlib.suppress(OSError):
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def environment() -> dict[str, Any]:
    """Return the software versions, the commit and the hardware. Nothing here identifies a person or a host."""
    versions = {"mewma-validate": __version__, "python": platform.python_version()}
    libraries = ("numpy", "scipy", "numba", "pandas", "joblib")
    versions |= {name: metadata.version(name) for name in libraries}
    # Earlier releases used scikit-learn, and programs may still read its key.
    versions["scikit-learn"] = _NOT_USED
    system = f"{platform.system()} {platform.machine()}"
    hardware = {"processor": _processor(), "cores": os.cpu_count(), "system": system}
    commit = source_commit()
    return {"versions": versions, "commit": commit.hash, "source_modified": commit.is_modified, "hardware": hardware}


ReportType = TypeVar("ReportType", bound=Report)

_READING_TITLE = "How the input was read"


def with_reading(report: ReportType, accounts: Sequence[Account], *, last: bool = False) -> ReportType:
    """Return a copy of the report that says, in a section and in its inputs, how the input files were read.

    Each `Account` describes how one file was interpreted. Its `doubts` are warnings about that interpretation. The
    section comes first, except that `last` moves it to the end of the saved report.
    """
    facts = [str(account) for account in accounts]
    warning_lines = [f"Warning: {doubt}" for account in accounts for doubt in account.doubts]
    # The warnings have already been shown on the terminal, so only the saved version of the section repeats them.
    # A `brief` section appears in the terminal's summary, and a `saved` one (the default) in the report's files.
    printed = [Section(_READING_TITLE, [Bullets(facts)], brief=True, saved=False)] if facts else []
    saved = [Section(_READING_TITLE, [Bullets(facts + warning_lines)])] if facts else []
    opening, closing = (printed, saved) if last else (printed + saved, [])
    describe = functools.partial(_enclosed, opening, report._describe, closing)
    return replace(report, inputs=report.inputs | {"reading": facts}, _describe=describe)


def _enclosed(opening: Sequence[Section], describe: Callable[[], Document], closing: Sequence[Section]) -> Document:
    """Build a document by calling `describe`, and add sections before and after the document's own."""
    document = describe()
    return replace(document, sections=[*opening, *document.sections, *closing])
