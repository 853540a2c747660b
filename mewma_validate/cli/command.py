"""Commands that load the library only once their usage is right, so that help and mistakes are answered at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import click


class Invocation(NamedTuple):
    """The command line as it was typed, and what to call when the library has loaded."""

    arguments: Sequence[str]
    on_loaded: Callable[[], object]


class Command(click.Command):
    """A command whose own function only checks its usage. Its work is done in `actions`."""

    def invoke(self, ctx: click.Context) -> int | None:
        super().invoke(ctx)
        from .actions import carry_out, load

        action = load(str(self.name))
        ctx.obj.on_loaded()
        return carry_out(action, ctx.params)
