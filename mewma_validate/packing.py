"""Send a user's object to another process with its code, which that process may lack or have loaded before an edit."""

import contextlib
import functools
import io
import sys
from collections.abc import Callable, Iterable
from typing import Any

_CACHED_FUNCTION = type(functools.cache(print))


def _cached_again(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _is_importable(cached: Any, sent_modules: set[str]) -> bool:
    """Say whether the other process can find a cached function by its name."""
    if cached.__module__ == "__main__" or cached.__module__ in sent_modules:
        return False
    found: Any = sys.modules.get(cached.__module__)
    for name in cached.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is cached


def packed_with_code(content: object, owners: Iterable[object]) -> bytes:
    """Return a pickle of `content` that holds the code it uses from the modules of the `owners`."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            # A function under functools.cache pickles as its bare name, which cloudpickle does not look behind.
            if type(item) is _CACHED_FUNCTION and not _is_importable(item, cloudpickle.list_registry_pickle_by_value()):
                return _cached_again, (item.__wrapped__, item.cache_parameters())
            return super().reducer_override(item)

    modules = {getattr(owner, "__module__", None) or "" for owner in owners}
    everywhere = {*sys.stdlib_module_names, __package__}
    with contextlib.ExitStack() as stack:
        for name in modules - cloudpickle.list_registry_pickle_by_value():
            if name in sys.modules and name.partition(".")[0] not in everywhere:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        buffer = io.BytesIO()
        Pickler(buffer).dump(content)
    return buffer.getvalue()
