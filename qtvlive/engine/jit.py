"""How kernels are compiled and cached, through numba's public interface.

numba keys its cache on one file, so a cached kernel would keep running old code after a callee in another file
changes. Our cache folder is named after every source file of the engine, and lives in the user's cache so that a
read-only installation has one.
"""

import gc
import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

NEWEST_TRIED = (0, 68, 1)  # the newest numba with which jit_shortcuts.py has passed the tests
_COLLECT_EVERY = 100_000  # new objects
_ENGINE = Path(__file__).resolve().parent
# Sums may be reordered, so that they vectorise, but NaN keeps its meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def _is_tried(version: str) -> bool:
    """numba's own `version_info` has None for the 2 in 0.68.2rc1."""
    return tuple(map(int, re.findall(r"\d+", version)[:3])) <= NEWEST_TRIED


def _shortcuts() -> Mapping[str, Mapping[str, Any]]:
    """Options that lean on numba's insides, for each kind of kernel. Without them all still runs, more slowly."""
    if _is_tried(numba.__version__) and not os.environ.get("QTVLIVE_PLAIN_NUMBA"):
        with suppress(ImportError, AttributeError):
            from qtvlive.engine.jit_shortcuts import OPTIONS

            return OPTIONS
    return {}


SHORTCUTS = _shortcuts()
_loaded: list[str] = []  # entry points


@cache
def cache_folder() -> Path:
    """Where the kernels of exactly this source code are kept: under QTVLIVE_KERNEL_CACHE, or in the user's cache."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK} {bool(SHORTCUTS)}".encode())
    for path in [_ENGINE.with_name("events.py"), *sorted(_ENGINE.rglob("*.py"))]:  # kernels use its constants
        digest.update(path.relative_to(_ENGINE.parent).as_posix().encode() + path.read_bytes())
    root = os.environ.get("QTVLIVE_KERNEL_CACHE") or platformdirs.user_cache_path("qtvlive") / "kernels"
    return Path(root) / digest.hexdigest()[:16]


def is_cached() -> bool:
    """Whether the next process will find all that this one has used."""
    return all(any((cache_folder() / name).rglob("*.nbc")) for name in _loaded)


def _check_hashed(function: Callable[..., Any]) -> None:
    if not Path(function.__code__.co_filename).resolve().is_relative_to(_ENGINE):
        raise ImportError(f"the kernel {function.__name__} would go stale in the cache; move it into qtvlive/engine/")


def _registered(function: F, kind: str, *, merged: bool = False) -> F:
    """Unless `forceinline` is given, a kernel takes over its caller's, and the first compile takes twice as long."""
    _check_hashed(function)
    return cast(F, register_jitable(forceinline=merged, **_OPTIONS, **SHORTCUTS.get(kind, {}))(function))


def kernel(function: F) -> F:
    """Compiled into the entry points that call it. It must not allocate. Called from Python, it runs as Python."""
    return _registered(function, "kernel")


def hop_kernel(function: F) -> F:
    """A kernel that runs in every hop, where a call would cost as much as its work. It is merged into its caller."""
    return _registered(function, "kernel", merged=True)


def view_kernel(function: F) -> F:
    """A kernel that returns part of an array, which numba allows only where it counts references."""
    return _registered(function, "view_kernel")


def entry_point(function: Callable[..., T]) -> Callable[..., T]:
    """A cached kernel that Python calls, always with the same types. It releases the GIL."""
    _check_hashed(function)
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # compiled code makes NaN without a warning
    compiled: Any = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            _loaded.append(function.__name__)
            with _seldom_collecting():
                compiled = _load(function, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return call


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """The compiler makes millions of objects that live on, and walking them would take a tenth of its time."""
    usual = gc.get_threshold()
    if ours := 0 < usual[0] < _COLLECT_EVERY:  # so not if it is off, or if another thread has raised it
        gc.set_threshold(_COLLECT_EVERY)
    try:
        yield
    finally:
        if ours:
            gc.set_threshold(*usual)


def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """From the cache if it can be. A cache that is damaged, full or read-only costs only time."""
    options = {"nogil": True, **_OPTIONS, **SHORTCUTS.get("entry_point", {})}
    for _ in range(2):
        if (compiled := _cached(function, options)) is None:
            break
        try:
            compiled.compile(signature)
        except numba.TypingError:
            raise
        except Exception:  # what a torn file raises cannot be listed; a fault of ours comes up again below
            shutil.rmtree(cache_folder() / function.__name__, ignore_errors=True)
        if compiled.signatures:
            return compiled
    return numba.njit(signature, **options)(function)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """None if numba would not use our folder. It would then fall back on one that goes stale."""
    folder = cache_folder() / function.__name__
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=True, **options)(function)
        if SHORTCUTS:
            from qtvlive.engine.jit_shortcuts import QuickCache

            QuickCache.attach(compiled)
    except RuntimeError:
        return None
    finally:
        numba.config.CACHE_DIR = theirs
    return compiled if Path(compiled.stats.cache_path).is_relative_to(folder) else None


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[], object]) -> None:
        self._untold = [tell]

    def on_start(self, _: object) -> None:
        while self._untold:
            self._untold.pop()()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def on_compile(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` once if a kernel has to be compiled within this block, before the wait begins."""
    with event.install_listener("numba:compile", _FirstCompile(tell)):
        yield
