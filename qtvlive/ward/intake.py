"""A source read on a thread of its own, so that neither it nor the engine ever waits for the other's trouble."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qtvlive.sources.base import Source
from qtvlive.stream import Block, Gap, Item, Notice
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.pacing import Pacer

STEP_S = 1 / 16  # between pieces of a paced source
LIVE_WAIT_S = 0.25  # the longest for a live one
GATHER_S = 0.08  # a live source is analysed no more often
_MOST_JOINED = 64
LIVE_QUEUE = 4096  # items: a minute or more
STORED_QUEUE = 4
RETRY_S = 2.0
LONGEST_PIECE_S = 10.0
SEEKING_PIECE_S = 0.5


class Arrival(NamedTuple):
    item: Item
    monotonic: float


class Intake:
    """Hands over a source's items as they come. The source is closed when they end or `stop` is called."""

    def __init__(self, source: Source, clock: Callable[[], float]) -> None:
        self._source = source
        self._clock = clock
        self._live = source.info.kind == "live"
        self._queue: queue.Queue[Arrival] = queue.Queue(LIVE_QUEUE if self._live else STORED_QUEUE)
        self._stopping = threading.Event()
        self._longest = round(LONGEST_PIECE_S * source.info.fs)  # or the history could not keep an event's ECG
        self._lost = 0
        self._taken_at = -math.inf
        self._thread = threading.Thread(target=self._read, name="source", daemon=True)
        self.error: Exception | None = None  # what cut a stored source short
        self._thread.start()

    @property
    def ended(self) -> bool:
        return not self._thread.is_alive() and self._queue.empty()

    @property
    def has_waiting(self) -> bool:
        return not self._queue.empty()

    def take(self) -> Arrival | None:
        """The next item, or None after a short wait."""
        try:
            return self._queue.get(timeout=LIVE_WAIT_S if self._live else STEP_S)
        except queue.Empty:
            return None

    def take_all(self) -> list[Arrival]:
        """What has come since the last call, with short blocks joined, as each costs as much as a long one."""
        if (early_s := self._taken_at + GATHER_S - self._clock()) > 0 and self._queue.qsize() < _MOST_JOINED:
            time.sleep(early_s)
        first = self.take()
        self._taken_at = self._clock()
        if first is None or self._queue.empty():
            return [first] if first else []
        arrivals = [first, *(self._queue.get() for _ in range(min(self._queue.qsize(), _MOST_JOINED)))]
        groups = groupby(arrivals, self._is_short_block)
        return [each for are_short, group in groups for each in ([_joined(list(group))] if are_short else group)]

    def stop(self) -> list[Arrival]:
        """Returns what a live source had delivered and nobody has taken, so that it can still be recorded."""
        self._stopping.set()
        self._thread.join(timeout=3.0)
        return [self._queue.get() for _ in range(self._queue.qsize())] if self._live else []

    def _is_short_block(self, arrival: Arrival) -> bool:
        return isinstance(arrival.item, Block) and 0 < len(arrival.item.samples) <= self._longest // _MOST_JOINED

    def _read(self) -> None:
        try:
            with closing(self._source):
                for item in self._items_despite_faults() if self._live else self._source.items():
                    if self._stopping.is_set():
                        return
                    self._offer(item)
        except Exception as error:
            self.error = error

    def _items_despite_faults(self) -> Iterator[Item]:
        """A patient is still there when a driver has failed, so it is started again."""
        failed = False
        while True:
            try:
                for item in self._source.items():
                    if failed and samples_in(item):
                        failed = False
                        yield Notice("fault", False)
                    yield item
                return
            except Exception as error:
                failed = True
                yield Notice("fault", True, f"the source failed: {describe_fault(error)}")
                self._stopping.wait(RETRY_S)

    def _offer(self, item: Item) -> None:
        """A live source never waits for room: what does not fit becomes a gap of the same length."""
        if not (self._live and isinstance(item, Block | Gap)):
            self._put(item)
        elif isinstance(item, Block) and len(item.samples) > self._longest:
            for first in range(0, len(item.samples), self._longest):
                self._offer(_part(item, slice(first, first + self._longest)))
        elif self._queue.qsize() >= LIVE_QUEUE * 0.9:  # the rest is kept for notices
            self._lost += samples_in(item)
        else:
            if self._lost:
                self._put(Gap(self._lost))
                self._lost = 0
            self._put(item)

    def _put(self, item: Item) -> None:
        arrival = Arrival(item, self._clock())
        while not self._stopping.is_set():
            with suppress(queue.Full):
                self._queue.put(arrival, timeout=STEP_S)
                return


class PacedIntake(Intake):
    """Hands over a stored source in the pieces that are due. It runs on the taker's thread, so a pause is exact."""

    def __init__(self, source: Source, clock: Callable[[], float], pacer: Pacer) -> None:
        super().__init__(source, clock)
        self._pacer = pacer
        self._fs = source.info.fs
        self._sample = source.info.start_sample
        self._held: Item | None = None

    @property
    def ended(self) -> bool:
        return self._held is None and super().ended

    def take(self) -> Arrival | None:
        if self._held is None and (arrival := super().take()):
            self._held = arrival.item
        item = self._held
        if isinstance(item, Block):
            item = self._due_piece(item)
        else:
            self._held = None
        if item is None:
            return None
        if isinstance(item, Gap):
            self._pacer.skip(item.samples / self._fs)
        self._sample += samples_in(item)
        return Arrival(item, self._clock())

    def take_all(self) -> list[Arrival]:
        return [arrival] if (arrival := self.take()) else []

    def _due_piece(self, block: Block) -> Block | None:
        position_s = self._sample / self._fs
        if (due_s := self._pacer.due_s(position_s)) <= STEP_S * self._pacer.speed and due_s < LONGEST_PIECE_S:
            time.sleep(STEP_S)
            due_s = self._pacer.due_s(position_s)
        count = int(min(due_s, SEEKING_PIECE_S if self._pacer.seeking else LONGEST_PIECE_S) * self._fs)
        self._held = _part(block, slice(count, None)) if count < len(block.samples) else None
        return _part(block, slice(count)) if count else None


def samples_in(item: Item) -> int:
    """How far an item moves the timeline."""
    return len(item.samples) if isinstance(item, Block) else item.samples if isinstance(item, Gap) else 0


def _joined(arrivals: list[Arrival]) -> Arrival:
    blocks = [arrival.item for arrival in arrivals if isinstance(arrival.item, Block)]
    flags = None
    if any(block.lead_off is not None for block in blocks):
        flags = np.concatenate(
            [np.zeros(block.samples.shape, bool) if block.lead_off is None else block.lead_off for block in blocks]
        )
    return Arrival(Block(np.concatenate([block.samples for block in blocks]), flags), arrivals[-1].monotonic)


def _part(block: Block, rows: slice) -> Block:
    return Block(block.samples[rows], None if block.lead_off is None else block.lead_off[rows])
