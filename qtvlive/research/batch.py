"""Runs jobs on all cores, so that one that fails does not stop the others."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, Protocol, TypeVar

from qtvlive.errors import InputError
from qtvlive.text import os_error_text

T_co = TypeVar("T_co", covariant=True)
_REFRESH_S = 0.1
_shared: dict[str, Any] = {}  # in a worker: each job's share done, and the flag that asks it to stop


class Runnable(Protocol[T_co]):
    @property
    def source(self) -> str: ...

    def run(self, progress: Callable[[float], None]) -> T_co: ...


@dataclass(frozen=True)
class Outcome(Generic[T_co]):
    """How the job at `index` ended: with a result, or with one line for the user."""

    index: int
    status: Literal["done", "unusable", "failed"]
    result: T_co | None = None
    error: str = ""


def run_jobs(
    jobs: Sequence[Runnable[T_co]], workers: int | None, progress: Callable[[float], None]
) -> Iterator[Outcome[T_co]]:
    """The jobs' outcomes as they finish. `progress` is told how many are done, in fractions."""
    workers = min(workers or _cores(), len(jobs))
    if workers > 1 and all(job.source != "-" for job in jobs):  # a worker has no standard input
        yield from _run_in_pool(jobs, workers, progress)
        return
    for done, job in enumerate(jobs):
        yield _attempt(job, done, lambda share: progress(done + share))  # noqa: B023 - called at once


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _attempt(job: Runnable[T_co], index: int, progress: Callable[[float], None]) -> Outcome[T_co]:
    try:
        return Outcome(index, "done", job.run(progress))
    except InputError as error:
        named = os.path.basename(job.source) in str(error)
        return Outcome(index, "unusable", error=str(error) if named else f"{job.source}: {error}")
    except OSError as error:
        return Outcome(index, "failed", error=f"{job.source}: {os_error_text(error)}")
    except Exception as error:
        return Outcome(index, "failed", error=f"{job.source}: internal error, please report it: {error!r}")


def _run_in_pool(
    jobs: Sequence[Runnable[T_co]], workers: int, progress: Callable[[float], None]
) -> Iterator[Outcome[T_co]]:
    # Forked workers start with the kernels already loaded.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    shares, stop = context.RawArray("d", len(jobs)), context.RawValue("b", 0)
    orphans = []
    with ProcessPoolExecutor(workers, context, _start_worker, (shares, stop)) as pool:
        try:
            running = {pool.submit(_work, job, index): index for index, job in enumerate(jobs)}
            while running:
                for future in wait(running, _REFRESH_S, FIRST_COMPLETED).done:
                    index = running.pop(future)
                    if isinstance(future.exception(), BrokenProcessPool):
                        orphans.append(index)
                    else:
                        yield future.result()
                progress(sum(shares))
        finally:
            stop.value = 1
            pool.shutdown(cancel_futures=True)
    if len(jobs) == len(orphans) == 1:
        yield Outcome(0, "failed", error=f"{jobs[0].source}: its process was killed, perhaps for lack of memory")
    else:  # a dead worker takes the whole pool with it, so each job that is left gets its own
        for index in orphans:
            for outcome in _run_in_pool([jobs[index]], 1, lambda share: None):
                yield replace(outcome, index=index)


def _start_worker(shares: MutableSequence[float], stop: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, through `stop`
    _shared.update(shares=shares, stop=stop)


def _work(job: Runnable[T_co], index: int) -> Outcome[T_co]:
    def progress(share: float) -> None:
        if _shared["stop"].value:
            raise KeyboardInterrupt
        _shared["shares"][index] = share

    progress(0)
    outcome = _attempt(job, index, progress)
    _shared["shares"][index] = 1
    return outcome
