"""The only use of numba's private classes and options. jit.py does without this file on a numba that is untried.

They shorten the first compile, each start, and each call a little. QTVLIVE_PLAIN_NUMBA=1 runs without them.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import caching, codegen, compiler
from numba.core.runtime import rtsys


class _LinkedLater(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into an entry point. numba would optimise it, and make machine code of it, again
    at each level of the call tree, which takes most of the time of a first start.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> object:
        return SimpleNamespace(set_env=lambda name, environment: None)


class _NeverLinked(codegen.JITCodeLibrary):  # type: ignore[misc]
    """An entry point. numba would cache all its LLVM code for callers to inline, and parse that at each start."""

    def _get_module_for_linking(self) -> object:
        module = self._final_module
        names = [f'define void @"{each.name}"() {{ ret void }}' for each in module.functions if not each.is_declaration]
        names += [f'@"{each.name}" = global i8 0' for each in module.global_variables if not each.is_declaration]
        return binding.parse_assembly("\n".join(names))


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    library: type = _LinkedLater

    def compile_extra(self, function: Callable[..., Any]) -> object:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _EntryPointCompiler(_KernelCompiler):
    library = _NeverLinked


class QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """numba would first import all that it can compile, which machine code has no use for."""

    def load_overload(self, signature: object, context: object) -> object:
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    @classmethod
    def attach(cls, compiled: Any) -> None:
        compiled._cache = cls(compiled.py_func)


# Without numba's runtime (_nrt) a kernel cannot allocate, and a slice costs no reference count.
OPTIONS: dict[str, dict[str, Any]] = {
    "kernel": {"pipeline_class": _KernelCompiler, "_nrt": False},
    "view_kernel": {"pipeline_class": _KernelCompiler, "_nrt": True},
    "entry_point": {"pipeline_class": _EntryPointCompiler, "no_cfunc_wrapper": True, "_nrt": False},
}
