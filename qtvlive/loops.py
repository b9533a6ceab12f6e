"""Where a monitor's work runs: on a few event loops if it never waits, and otherwise on a shared pool of threads.

Python runs one thread at a time, so a thread for each source and output would cost more in waking than in work.
"""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from operator import call
from typing import Any, Literal, TypeVar

T = TypeVar("T")

_MOST_WORKERS = 4096  # a thread is made only when all are busy, so work that hangs never keeps other work waiting
_TOGETHER = 8


class _Workers(ThreadPoolExecutor):
    def __init__(self) -> None:
        super().__init__(_MOST_WORKERS, "worker")
        self._unfinished: set[Future[Any]] = set()
        self._gathered: dict[asyncio.AbstractEventLoop, list[Callable[[], None]]] = {}

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        self._unfinished.add(work := super().submit(fn, *args, **kwargs))
        work.add_done_callback(self._unfinished.discard)
        return work

    def submit_together(self, routine: Callable[[], None]) -> None:
        """From an event loop, once its tasks have had their turn. A few share a worker, as waking one costs much.

        One that hangs holds up the others of its few, so this is only for what is soon asked for again.
        """
        if (loop := asyncio.get_running_loop()) not in self._gathered:
            loop.call_soon(self._submit_gathered, loop)
        self._gathered.setdefault(loop, []).append(routine)

    def _submit_gathered(self, loop: asyncio.AbstractEventLoop) -> None:
        routines = self._gathered.pop(loop)
        for first in range(0, len(routines), _TOGETHER):
            self.submit(list, map(call, routines[first : first + _TOGETHER]))

    def finish_within(self, seconds: float) -> bool:
        """Python waits for them as it exits, so a process whose work hangs must end in another way."""
        return not wait(self._unfinished.copy(), seconds).not_done


workers = _Workers()
_loops: dict[str, asyncio.AbstractEventLoop] = {}
_rounds: dict[tuple[asyncio.AbstractEventLoop, float], asyncio.Future[None]] = {}
_starting = threading.Lock()


def next_round(period_s: float) -> asyncio.Future[None]:
    """All tasks of a loop that wait for the same period share one timer, and so run in one waking."""
    loop = asyncio.get_running_loop()
    if (due := _rounds.get((loop, period_s))) is None or due.done():
        due = _rounds[loop, period_s] = loop.create_future()
        loop.call_later(period_s - loop.time() % period_s, due.set_result, None)
    return due


def event_loop(name: Literal["beds", "replays", "network"]) -> asyncio.AbstractEventLoop:
    """It runs on a thread of its own, from its first use to the end of the process."""
    with _starting:
        if name not in _loops:
            _loops[name] = loop = asyncio.new_event_loop()
            loop.set_default_executor(workers)
            threading.Thread(target=loop.run_forever, name=name, daemon=True).start()
        return _loops[name]
