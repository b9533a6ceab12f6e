"""Takes a source's items on an event loop, which no source can hold up."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

from qtvlive.loops import next_round, workers
from qtvlive.sources.base import Source
from qtvlive.sources.live.source import PolledSource
from qtvlive.stream import Block, Gap, Item, Notice
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.pacing import Pacer

STEP_S = 1 / 16  # between pieces of a paced source, and the least between reads of a live one
RETRY_S = 2.0
LONGEST_PIECE_S = 10.0  # or the history could not keep an event's ECG
SEEKING_PIECE_S = 0.5
_CLOSING_S = 3.0


class Arrival(NamedTuple):
    item: Item
    monotonic: float


class Intake(ABC):
    def __init__(self, source: Source) -> None:
        self._source = source
        self.ended = False
        self.error: Exception | None = None  # what cut a stored source short

    @abstractmethod
    async def take(self) -> list[Arrival]:
        """What is due after a short wait, if anything."""

    async def close(self) -> None:
        closing = asyncio.get_running_loop().run_in_executor(None, self._close)
        try:
            await asyncio.wait_for(closing, _CLOSING_S)
        except TimeoutError:
            pass  # a device that hangs is left to its worker
        except Exception as error:
            self.error = self.error or error

    def _close(self) -> None:
        self._source.close()


class LiveIntake(Intake):
    """A patient is still there when a driver has failed, so it is tried again."""

    _source: PolledSource
    _failed_at: float | None = None

    async def take(self) -> list[Arrival]:
        await next_round(max(STEP_S, self._source.poll_s))
        items = list(self._items())
        now = time.monotonic()
        return [Arrival(item, now) for item in items]

    def _items(self) -> Iterator[Item]:
        if time.monotonic() - (self._failed_at or -math.inf) < RETRY_S:
            return
        try:
            items = self._source.poll()
        except Exception as error:
            self._failed_at = time.monotonic()
            items = [Notice("fault", True, f"the source failed: {describe_fault(error)}")]
        self.ended, longest = items is None, round(LONGEST_PIECE_S * self._source.info.fs)
        for item in items or ():
            if self._failed_at and samples_in(item):
                self._failed_at = None
                yield Notice("fault", False)
            if isinstance(item, Block) and len(item.samples) > longest:
                yield from (item.part(slice(at, at + longest)) for at in range(0, len(item.samples), longest))
            else:
                yield item


class PacedIntake(Intake):
    """Hands over a stored source in the pieces that are due, while a worker reads the next item."""

    def __init__(self, source: Source, pacer: Pacer) -> None:
        super().__init__(source)
        self._pacer, self._fs, self._sample = pacer, source.info.fs, source.info.start_sample
        self._items = _lazily(source)
        self._next: Future[Item | None] = workers.submit(next, self._items, None)
        self._held: Item | None = None

    async def take(self) -> list[Arrival]:
        await asyncio.sleep(0)
        item, self._held = self._held or await self._read(), None
        if isinstance(item, Block):
            item = await self._due_piece(item)
        if item is None:
            return []
        if isinstance(item, Gap):
            self._pacer.skip(item.samples / self._fs)
        self._sample += samples_in(item)
        return [Arrival(item, time.monotonic())]

    async def _read(self) -> Item | None:
        if not self._next.done():
            waiting = asyncio.wrap_future(self._next)
            waiting.add_done_callback(lambda done: done.exception())  # or asyncio would print it
            if not (await asyncio.wait([waiting], timeout=STEP_S))[0]:
                return None
        try:
            item = self._next.result()
        except Exception as error:
            item, self.error = None, error
        if item is None:
            self.ended = True
        else:
            self._next = workers.submit(next, self._items, None)
        return item

    async def _due_piece(self, block: Block) -> Block | None:
        position_s = self._sample / self._fs
        if (due_s := self._pacer.due_s(position_s)) <= STEP_S * self._pacer.speed and due_s < LONGEST_PIECE_S:
            await asyncio.sleep(STEP_S)
            due_s = self._pacer.due_s(position_s)
        count = int(min(due_s, SEEKING_PIECE_S if self._pacer.seeking else LONGEST_PIECE_S) * self._fs)
        self._held = block.part(slice(count, None)) if count < len(block.samples) else None
        return block.part(slice(count)) if count else None

    def _close(self) -> None:
        self._next.exception()  # waits for the read that is under way
        super()._close()


def _lazily(source: Source) -> Iterator[Item]:
    yield from source.items()


def samples_in(item: Item) -> int:
    """How far an item moves the timeline."""
    return len(item.samples) if isinstance(item, Block) else item.samples if isinstance(item, Gap) else 0
