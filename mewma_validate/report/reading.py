"""The part of a report that says how its files were read."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

from .document import Bullets, Document, Section
from .saving import Report

Made = TypeVar("Made", bound=Report)

_TITLE = "How the input was read"


class Account(Protocol):
    """Prints as the facts of one file's reading."""

    doubts: list[str]


def with_reading(report: Made, accounts: Sequence[Account]) -> Made:
    """Return the report with the accounts at its top and among its inputs."""
    facts = [str(account) for account in accounts]
    doubts = [f"Warning: {doubt}." for account in accounts for doubt in account.doubts]
    # On the terminal the doubts were warnings already.
    sections = [Section(_TITLE, [Bullets(facts)], brief=True, saved=False), Section(_TITLE, [Bullets(facts + doubts)])]
    describe = functools.partial(_opening_with, sections, report._describe)
    return replace(report, inputs=report.inputs | {"reading": facts}, _describe=describe)


def _opening_with(sections: Sequence[Section], describe: Callable[[], Document]) -> Document:
    plain = describe()
    return replace(plain, sections=[*sections, *plain.sections])
