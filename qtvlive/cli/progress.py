"""Progress bars on standard error, if that is a terminal."""

import sys
import threading
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from qtvlive.text import printable, say

# Compiling takes as much CPU time as so many runs of the probe. Measure it again when the engine has grown.
_PROBE, _PROBES_PER_COMPILE = "sorted(map(str, range(10_000)))", 48_000
_REDRAW_S = 0.5


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much of `total` is done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # No refresh thread, because the caller may fork.
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=sys.stdout.isatty()
    ) as progress:
        task = progress.add_task(printable(title), total=total or None)
        yield lambda done: progress.update(task, completed=done, refresh=True)


def compile_with_progress() -> None:
    """Load the kernels. If they must be compiled first, say how long that takes on this machine, and show a bar."""
    from qtvlive.monitor import compile_kernels

    with ExitStack() as stack:
        compile_kernels(lambda _: stack.enter_context(_compiling()))


@contextmanager
def _compiling() -> Iterator[None]:
    """The compiler tells nothing of its progress, so the bar follows the CPU time that it has had."""
    expected_s = _PROBES_PER_COMPILE * min(timeit.repeat(_PROBE, number=1, repeat=30))
    about = f"about {max(10, round(expected_s, -1)):.0f} s"
    say(
        f"Compiling the signal kernels for this machine. This happens once, and takes {about}, or longer if it is busy."
    )
    began_s, done = time.process_time(), threading.Event()

    def follow() -> None:
        with progress_bar("Compiling", expected_s) as advance:
            while (spent_s := time.process_time() - began_s) < expected_s:
                advance(spent_s)
                if done.wait(_REDRAW_S):
                    return
        with progress_bar("Still compiling, which takes longer than expected", 0) as advance:
            while not done.wait(_REDRAW_S):
                advance(0)

    thread = threading.Thread(target=follow, name="progress")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
