"""Runs jobs on all cores, so that one that fails does not stop the others."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Literal, NamedTuple, Protocol

from qtvlive.errors import InputError
from qtvlive.text import os_error_text

_REFRESH_S = 0.1
_shared: dict[str, Any] = {}  # in a worker: each job's share done, and the flag that asks it to stop


class Runnable(Protocol):
    @property
    def source(self) -> str: ...

    def run(self, progress: Callable[[float], None]) -> list[str]: ...


class Outcome(NamedTuple):
    """How a job ended, and what to tell the user."""

    status: Literal["done", "unusable", "failed"]
    lines: list[str]


def run_jobs(jobs: Sequence[Runnable], workers: int | None, progress: Callable[[float], None]) -> Iterator[Outcome]:
    """The jobs' outcomes as they finish. `progress` is told how many are done, in fractions."""
    workers = min(workers or _cores(), len(jobs))
    if workers > 1 and all(job.source != "-" for job in jobs):  # a worker has no standard input
        yield from _run_in_pool(jobs, workers, progress)
        return
    for done, job in enumerate(jobs):
        yield _attempt(job, lambda share: progress(done + share))  # noqa: B023 - called before the loop moves on


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _attempt(job: Runnable, progress: Callable[[float], None]) -> Outcome:
    try:
        return Outcome("done", job.run(progress))
    except InputError as error:
        named = os.path.basename(job.source) in str(error)
        return Outcome("unusable", [str(error) if named else f"{job.source}: {error}"])
    except OSError as error:
        return Outcome("failed", [f"{job.source}: {os_error_text(error)}"])
    except Exception as error:
        return Outcome("failed", [f"{job.source}: internal error, please report it: {error!r}"])


def _run_in_pool(jobs: Sequence[Runnable], workers: int, progress: Callable[[float], None]) -> Iterator[Outcome]:
    # Forked workers start with the kernels already loaded.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    shares, stop = context.RawArray("d", len(jobs)), context.RawValue("b", 0)
    orphans = []
    with ProcessPoolExecutor(workers, context, _start_worker, (shares, stop)) as pool:
        try:
            running = {pool.submit(_work, job, index): job for index, job in enumerate(jobs)}
            while running:
                for future in wait(running, _REFRESH_S, FIRST_COMPLETED).done:
                    job = running.pop(future)
                    if isinstance(future.exception(), BrokenProcessPool):
                        orphans.append(job)
                    else:
                        yield future.result()
                progress(sum(shares))
        finally:
            stop.value = 1
            pool.shutdown(cancel_futures=True)
    if len(jobs) == len(orphans) == 1:
        yield Outcome("failed", [f"{jobs[0].source}: its process was killed or crashed, perhaps for lack of memory"])
    else:  # a dead worker takes the whole pool with it, so each job that is left gets its own
        for job in orphans:
            yield from _run_in_pool([job], 1, lambda share: None)


def _start_worker(shares: MutableSequence[float], stop: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, through `stop`
    _shared.update(shares=shares, stop=stop)


def _work(job: Runnable, index: int) -> Outcome:
    def progress(share: float) -> None:
        if _shared["stop"].value:
            raise KeyboardInterrupt
        _shared["shares"][index] = share

    progress(0)
    outcome = _attempt(job, progress)
    _shared["shares"][index] = 1
    return outcome
