"""How kernels are compiled and cached.

numba keys its cache on one file, so a cached kernel would keep running old code after a callee in another file
changes. Ours is keyed on every kernel source, and lives in the user's cache so that a read-only installation has one.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching, codegen, compiler
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_SOURCES = sorted(
    path
    for pattern in ("jit.py", "pipeline.py", "detect/*.py", "indices/*.py", "alarms/rhythm/*.py")
    for path in _PACKAGE.glob(pattern)
)
# Sums may be reordered, so that they vectorise, but NaN keeps its meaning. Without the runtime (_nrt) a kernel
# cannot allocate, and a slice costs no reference count.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}


def cache_root() -> Path:
    """The folder of compiled kernels: QTVLIVE_KERNEL_CACHE, or else one in the user's cache."""
    return Path(os.environ.get("QTVLIVE_KERNEL_CACHE") or platformdirs.user_cache_path("qtvlive") / "kernels")


@cache
def cache_folder() -> Path:
    """Where the kernels of exactly this source code are kept."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in _SOURCES:
        digest.update(path.read_bytes())
    return cache_root() / digest.hexdigest()[:16]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return cache_folder().name

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: object, file: str) -> "_Locator":
        return cls()


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):  # a damaged file is compiled again
            return super().load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # costs only time: each start then says that it is compiling
            super().save_overload(signature, compiled)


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


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> object:
        self.state.library = _LinkedLater(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# That shortcut leans on numba's insides, so a version that has not been tried goes the long way.
_KERNEL_OPTIONS = _OPTIONS | ({"pipeline_class": _KernelCompiler} if numba.version_info.short <= (0, 68) else {})


def _check_listed(function: Callable[..., Any]) -> None:
    if Path(function.__code__.co_filename).name not in {path.name for path in _SOURCES}:
        raise ImportError(f"add the file of {function.__name__} to _SOURCES in jit.py, or its cache will go stale")


def kernel(function: F) -> F:
    """Compiled into the entry points that call it. Called from Python, it runs as plain Python."""
    _check_listed(function)
    return cast(F, register_jitable(**_KERNEL_OPTIONS)(function))


def view_kernel(function: F) -> F:
    """A kernel that returns part of an array, which numba allows only with its runtime."""
    _check_listed(function)
    return cast(F, register_jitable(**_KERNEL_OPTIONS | {"_nrt": True})(function))


def entry_point(function: F) -> F:
    """A cached kernel that Python calls. It releases the GIL."""
    _check_listed(function)
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether an entry point is loaded, or can be without compiling."""
    return bool(getattr(function, "signatures", True)) or any(cache_folder().glob(f"*.{function.__name__}-*.nbc"))
