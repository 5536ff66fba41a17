"""Compiling in half of Numba's usual time, and once. This and `cache` hold all uses of its private names.

Numba optimises every function and makes machine code for it, and then does both again inside each caller.
Here only a kernel that Python calls gets either.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.registry import cpu_target

from beamsel.garbage import rare_collections
from beamsel.kernels.runtime.cache import KernelCache
from beamsel.kernels.runtime.instructions import implement
from beamsel.kernels.runtime.plain_compiler import OPTIONS

before_compiling: list[Callable[[], None]] = []  # called for each kernel that is not in the cache


def declare(kernel: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Make a call of `kernel` in compiled code run `function`."""

    @cache
    def definition(*kinds: Any) -> Any:
        flags: Any = Flags()
        cpu_target.options.parse_as_flags(flags, OPTIONS | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _ForLinking(target.codegen(), function.__qualname__)
        result = compile_extra(typing, target, function, kinds, None, flags, {}, library)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, generate

    implement(kernel, definition)


def dispatcher(function: Callable[..., Any]) -> Any:
    options: Any = OPTIONS | {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
    kernel: Any = numba.njit(**options)(function)
    kernel._cache = KernelCache(function)
    return kernel


class _ForLinking(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        for listener in before_compiling:
            listener()
        with rare_collections():
            return super().compile_extra(function)
