"""Commands that load the library only once their usage is right, so that help and mistakes are answered at once."""

import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import click

from ..errors import InputWarning
from .options import is_list_option


class Invocation(NamedTuple):
    """The command line as it was typed, and what to call when the library has loaded."""

    arguments: Sequence[str]
    on_loaded: Callable[[], object]


class Command(click.Command):
    """A command whose own function only checks its usage. Its work is done in `actions`.

    An option that takes a list may be repeated, and its lists are then joined. Of any other option the last value
    counts, with a warning. `single_valued` names the options whose type is a list, but of which this command takes
    only one value.
    """

    def __init__(self, *arguments: Any, single_valued: Collection[str] = (), **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._single_valued = single_valued

    def _typed_values(self, args: list[str]) -> dict[click.Option, tuple[str, ...]]:
        """Return every text that was typed for each option of which Click would keep only the last."""
        options = [item for item in self.params if isinstance(item, click.Option) and not item.is_flag]
        repeatable: list[click.Parameter] = [
            click.Option([*option.opts, str(option.name)], multiple=True) for option in options
        ]
        parser = click.Command(None, params=repeatable, add_help_option=False)
        context = parser.make_context(None, list(args), resilient_parsing=True, ignore_unknown_options=True)
        return {option: context.params.get(str(option.name)) or () for option in options if not option.multiple}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined = []
        for option, texts in self._typed_values(args).items():
            if len(set(texts)) < 2:
                continue
            if option.name not in self._single_valued and is_list_option(option, texts):
                joined += [option.opts[0], ",".join(texts)]
            elif not ctx.resilient_parsing:
                message = f"{option.opts[0]} was given {len(texts)} times; only the last value, {texts[-1]}, is used"
                warnings.warn(message, InputWarning, stacklevel=1)
        end_of_options = args.index("--") if "--" in args else len(args)
        return super().parse_args(ctx, [*args[:end_of_options], *joined, *args[end_of_options:]])

    def invoke(self, ctx: click.Context) -> int | None:
        super().invoke(ctx)
        from .actions import carry_out, load

        action = load(str(self.name))
        ctx.obj.on_loaded()
        return carry_out(action, ctx.params)
