"""Compilation of a function that other compiled code calls, as opposed to a function that Python calls.

Numba treats every function as a complete program. It adds wrappers for calls from Python and from C, optimises the
result and generates machine code. It then copies the function into each caller, where the optimisation and the code
generation are repeated. A function at the end of a chain of five calls is thus compiled five times, and only the last
copy is ever run.

A `Callee` is only translated into LLVM's intermediate representation, and simplified. Numba links that translation into
the function that Python calls, and then vectorises the whole and generates its machine code once. The simplification
cannot be left out, because LLVM would fail to vectorise some of Numba's loops without it.

This module extends private parts of Numba, and ``tests/methods/simulation/test_compilation.py`` checks that they still
have the intended effect. With any version of Numba that has not been tested, compilation takes its ordinary course.
"""

from typing import Any

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

# Add a release of Numba to this list after running the slow tests with it.
TESTED_NUMBA = [(0, 68)]


def is_supported() -> bool:
    """Return whether the private parts of the installed Numba are known to work as `Callee` expects."""
    return numba.version_info.short in TESTED_NUMBA


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that can be linked into other code, but is not itself vectorised or turned into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(Compiler):  # type: ignore[misc]
    """A compiler that stops after the translation into LLVM code."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _Unoptimised(state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # Numba looks up a callee by its entry point. There is no machine code, so any unique object can stand for it.
        entry_point = object()
        state.targetctx.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class _OutliningTranslator(_Translator):
    """A translator whose result LLVM does not inline."""

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        result.library.get_function(result.fndesc.llvm_func_name).add_function_attribute("noinline")
        return result


class Callee(CPUDispatcher):  # type: ignore[misc]
    """The form of a function that compiled code calls. Python cannot call it."""

    def __init__(self, function: Any, options: dict[str, object], *, is_outlined: bool) -> None:
        without_wrappers = options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        translator = _OutliningTranslator if is_outlined else _Translator
        super().__init__(function, targetoptions=without_wrappers, pipeline_class=translator)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba gives each constant a type of its own, and would translate the function again for each. LLVM propagates
        # the constants in any case.
        plain_keywords = {name: types.unliteral(kind) for name, kind in dict(keywords).items()}
        return super().get_call_template(tuple(map(types.unliteral, arguments)), plain_keywords)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result
