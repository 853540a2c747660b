"""Run lengths of MEWMA control charts by three independent methods, each with its error."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

# The names load on first use, so that the command line is in charge of Ctrl-C before NumPy and pandas are imported.
if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:

    def __getattr__(name):
        if name.isidentifier() and not name.startswith("__") and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        public = importlib.import_module(f"{__name__}._public")
        globals().update({item: getattr(public, item) for item in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__():
        return sorted({*__getattr__("__all__"), *globals()})
