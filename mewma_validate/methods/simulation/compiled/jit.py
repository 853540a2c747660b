"""Decorators that compile functions with Numba, and some machine operations that Numba does not expose.

The simulation kernels use one of three decorators: `kernel` for an ordinary function, `inlined` for a helper within a
loop, and `outlined` for a large loop that is called from several places. Python and compiled code can both call any
such function, and the function is compiled only in the form that its caller needs. A call from Python releases the
global interpreter lock.

Users wait for the first compilation, which stays short if the kernels follow these rules:

- Allocate arrays in Python, and pass them in. A kernel cannot allocate, and so needs none of NumPy's functions.
- Call a function with one set of argument types, because each further set is compiled separately.
- Put alternatives, of which a simulation needs only one, behind an `Interface`. Both sides of an ``if`` are compiled.

Nothing is compiled with fast-math. Every operation follows IEEE 754 exactly, so vector and scalar instructions give the
same bits on any processor, and a seed gives the same run lengths everywhere.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic
from numpy.typing import NDArray

from ....support.compilation_note import announce
from .cache import cache_for
from .linking import Callee, is_supported

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's error model omits the check for division by zero, which would prevent vectorisation.
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_COMPILING = "The simulation code is being compiled, which takes a few seconds"
_FIRST_USE = f"{_COMPILING} the first time that each part of the code is used."
_NO_WRITABLE_FOLDER = f"{_COMPILING} in every run until NUMBA_CACHE_DIR is set to a writable folder."
_UNSUPPORTED_CACHE = f"{_COMPILING} in every run with this version of Numba."


class _Cached(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled to machine code when it is first needed, unless the disk cache holds that code."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options)
        # If the function has no cache, this is the note that explains each compilation.
        self._note_without_cache = ""
        try:
            self._cache = cache_for(function, on_miss=functools.partial(announce, _FIRST_USE))
        except RuntimeError:
            self._note_without_cache = _NO_WRITABLE_FOLDER
        except (ImportError, AttributeError):
            self._note_without_cache = _UNSUPPORTED_CACHE

    def compile(self, signature: Any) -> Any:
        """Load or compile the function for the argument types in `signature`. Numba calls this when it has to."""
        if self._note_without_cache:
            announce(self._note_without_cache)
            return super().compile(signature)
        with global_compiler_lock, self._cache.turn:
            return super().compile(signature)

    def __reduce__(self) -> str:
        # The function is pickled by name, as a Python function is.
        return str(self.__qualname__)


class _Function(_Cached):
    """A compiled function that Python can call. Compiled code calls its `Callee` instead."""

    def __init__(self, function: Callable[..., Any], *, is_outlined: bool = False, **options: object) -> None:
        super().__init__(function, options | {"nogil": True})
        self._callee = Callee(function, _OPTIONS | options, is_outlined=is_outlined) if is_supported() else self

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, without the reference counting that would cost more than its work."""
    return cast(Function, _Function(function, _nrt=False))


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers, because a loop that contains a call cannot be vectorised."""
    return cast(Function, _Function(function, _nrt=False, forceinline=True))


def outlined(function: Function) -> Function:
    """Compile a kernel that LLVM must not copy into its callers, because each copy of a large loop is compiled anew."""
    # Without an explicit value, the option `forceinline` would be inherited from the first caller.
    return cast(Function, _Function(function, _nrt=False, forceinline=False, is_outlined=True))


class Interface:
    """The argument types of a family of kernels, of which Python chooses one for compiled code to call.

    The caller receives the chosen kernel as an address. The caller is therefore compiled once for the whole family, and
    each member is compiled only if it is chosen, and once for all its callers. The members must return nothing.

    Attributes
    ----------
    call : callable
        In compiled code, ``call(address, arguments)`` calls a member with a tuple of arguments.
    """

    def __init__(self, *argument_types: Any) -> None:
        self._signature = types.none(*argument_types)
        self._members: dict[Callable[..., None], Any] = {}

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            function_type = context.call_conv.get_function_type(types.none, argument_types)
            member = builder.inttoptr(values[0], function_type.as_pointer())
            arguments = cgutils.unpack_tuple(builder, values[1])
            status, _ = context.call_conv.call_function(builder, member, types.none, argument_types, arguments)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)

        def call(_: Any, address: Any, arguments: Any) -> Any:
            return types.none(types.intp, types.Tuple(argument_types)), generate

        self.call: Callable[[int, tuple[Any, ...]], None] = intrinsic(call)

    def address_of(self, member: Callable[..., None]) -> int:
        """Return the address of the machine code of `member`, which is an undecorated function, in this process."""
        if member not in self._members:
            with global_compiler_lock:
                # Another thread may have compiled the member in the meantime.
                if member not in self._members:
                    dispatcher = _Cached(member, {"_nrt": False, "no_cpython_wrapper": True})
                    dispatcher.compile(self._signature)
                    [result] = dispatcher.overloads.values()
                    # The dispatcher owns the machine code, and must be kept.
                    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
                    self._members[member] = address, dispatcher
        return int(self._members[member][0])


def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return the signature and the code generator of `fma`, as Numba's `intrinsic` requires."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float32(types.float32, types.float32, types.float32), generate


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate the code that reinterprets the bits of the argument as the return type."""
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _bits_of(_: Any, value: Any) -> Any:
    return types.int32(types.float32), _bitcast


def _float_of(_: Any, bits: Any) -> Any:
    return types.float32(types.int32), _bitcast


def _view_of_words(element: Any) -> Any:
    """Return a function with which compiled code views an array of 64-bit words as twice as many 32-bit elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(signature.args[0])(context, builder, arguments[0])
        halves = context.make_array(signature.return_type)(context, builder)
        size = context.get_constant(types.intp, 4)
        context.populate_array(
            halves, data=builder.bitcast(whole.data, halves.data.type), shape=[builder.add(whole.nitems, whole.nitems)],
            strides=[size], itemsize=size, meminfo=None,
        )  # fmt: skip
        return halves._getvalue()

    def view(_: Any, words: Any) -> Any:
        return element[::1](types.uint64[::1]), generate

    return intrinsic(view)


# fma(a, b, c) is the fused multiply-add a·b + c in single precision, which rounds only once.
fma: Callable[[np.float32, np.float32, np.float32], np.float32] = intrinsic(_fma)
# bits_of reinterprets a float32 as an int32 with the same bits, and float_of does the reverse.
bits_of: Callable[[np.float32], np.int32] = intrinsic(_bits_of)
float_of: Callable[[np.int32], np.float32] = intrinsic(_float_of)
# halves_of(words) is words.view(np.int32), but is much quicker to compile. The view does not keep `words` alive.
halves_of: Callable[[NDArray[np.uint64]], NDArray[np.int32]] = _view_of_words(types.int32)
# singles_of(words) is the same for words.view(np.float32).
singles_of: Callable[[NDArray[np.uint64]], NDArray[np.float32]] = _view_of_words(types.float32)
