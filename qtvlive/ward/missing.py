"""A stand-in for a ward's source that is not open, so that its bed alarms and the others go on."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.loops import workers
from qtvlive.outputs.base import Output
from qtvlive.sources.base import Source
from qtvlive.sources.live.source import PolledSource
from qtvlive.stream import Item, Notice, SourceInfo
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.runner import Setup

RETRY_S = 5.0
_FS, _LEADS = 250.0, ("",)  # neither the rate nor any lead is known yet


class _Unreadable(Source):
    def __init__(self, name: str, error: BaseException) -> None:
        self.info, self._error = SourceInfo(name, "replay", _FS, _LEADS), error

    def items(self) -> Iterator[Item]:
        raise self._error


class _Unopened(PolledSource):
    poll_s = 0.2

    def __init__(
        self, name: str, retry: Callable[[], Setup], attempt: Future[Setup] | None, *, simulator: bool
    ) -> None:
        self.info = SourceInfo(name, "live", _FS, _LEADS, simulator=simulator)
        self.found: Setup | None = None
        self._retry, self._attempt, self._retry_at = retry, attempt, -math.inf
        self._why = f"{name} is being opened"

    def poll(self) -> list[Item] | None:
        if self._attempt is None and time.monotonic() >= self._retry_at:
            self._attempt = workers.submit(self._retry)
        if (attempt := self._attempt) and attempt.done():
            self._attempt, self._retry_at = None, time.monotonic() + RETRY_S
            try:
                self.found = attempt.result()
                return None
            except (InputError, OSError) as error:
                self._why = describe_fault(error)
        return [Notice("no_data", True, self._why)]

    def close(self) -> None:
        if self._attempt:  # the bed has stopped, or has another source by now
            self._attempt.add_done_callback(lambda done: None if done.exception() else done.result().source.close())


def unreadable(name: str, error: BaseException, outputs: Sequence[Output], config: Config) -> Iterator[Setup]:
    """The bed ends with that alarm."""
    yield Setup(_Unreadable(name, error), config, outputs, stands_in=True)


def until_open(
    name: str,
    retry: Callable[[], Setup],
    attempt: Future[Setup] | None,
    outputs: Sequence[Output],
    config: Config,
    *,
    simulator: bool = False,
) -> Iterator[Setup]:
    """A device is tried again and again with `retry`. `attempt` is one that has failed, or is still under way."""
    unopened = _Unopened(name, retry, attempt, simulator=simulator)
    yield Setup(unopened, config, outputs, stands_in=True)
    if unopened.found:
        yield unopened.found
