"""A stand-in for a ward's source that cannot be opened, so that its bed alarms and the others go on."""

import time
from collections.abc import Callable, Iterator, Sequence

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.outputs.base import Output
from qtvlive.sources.base import Source
from qtvlive.stream import Item, Notice, SourceInfo
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.runner import Setup

RETRY_S = 5.0
_NOTICE_EVERY_S = 0.25  # as often as any live source yields


class _Missing(Source):
    def __init__(
        self, name: str, error: Exception, retry: Callable[[], Setup] | None, simulator: bool, at_once: bool
    ) -> None:
        # Neither the rate nor any lead is known yet.
        self.info = SourceInfo(name, "live" if retry else "replay", 250.0, ("",), simulator=simulator)
        self._at_once = at_once
        self.found: Setup | None = None
        self.is_handed_on = False
        self._error = error
        self._retry = retry

    def items(self) -> Iterator[Item]:
        if self._retry is None:
            raise self._error
        while self.found is None:
            waits, self._at_once = 1 if self._at_once else round(RETRY_S / _NOTICE_EVERY_S), False
            for _ in range(waits):
                yield Notice("no_data", True, describe_fault(self._error))
                time.sleep(_NOTICE_EVERY_S)
            try:
                self.found = self._retry()
            except (InputError, OSError) as error:
                self._error = error
        yield Notice("no_data", False)
        self.is_handed_on = True

    def close(self) -> None:
        if self.found and not self.is_handed_on:  # the bed has stopped, or has another source by now
            self.found.source.close()


def setups_after_failure(
    name: str,
    error: Exception,
    retry: Callable[[], Setup] | None,
    outputs: Sequence[Output],
    config: Config,
    *,
    simulator: bool = False,
    at_once: bool = False,
) -> Iterator[Setup]:
    """A device is tried again and again with `retry`. Without it, the bed ends with that alarm."""
    missing = _Missing(name, error, retry, simulator, at_once)
    yield Setup(missing, config, outputs, stands_in=True)
    if missing.found and missing.is_handed_on:
        yield missing.found
