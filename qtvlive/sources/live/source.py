"""A source that outlives its connections."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.leads import mv_per
from qtvlive.sources.live.dump import dump_to
from qtvlive.sources.live.gaps import GapsByArrival, GapsByCount
from qtvlive.sources.live.link import POLL_S, Link, LinkError, host_time
from qtvlive.sources.live.loss import LossCheck
from qtvlive.sources.live.rate import RateCheck
from qtvlive.sources.live.size import SizeCheck
from qtvlive.sources.piece import Piece
from qtvlive.stream import Block, Gap, Item, Notice

RETRY_S = 0.25
LAGGING_S, CAUGHT_UP_S = 2.0, 1.0
_CLOSING_S = 2.5

# Gives up when the event is set. After its first success it accepts only the same device.
Connect = Callable[[threading.Event], Link]


class PolledSource(Source):
    """Any live source. One event loop reads those of all beds, so whatever may wait belongs on another thread."""

    poll_s = POLL_S  # it need not be read more often than this

    @abstractmethod
    def poll(self) -> list[Item] | None:
        """What has arrived, without ever waiting. None once it has ended."""

    def items(self) -> Iterator[Item]:
        nothing = Block(np.empty((0, len(self.info.lead_names))))
        while (items := self.poll()) is not None:
            yield from items or [nothing]
            time.sleep(self.poll_s)


class LiveSource(PolledSource):
    """`release` is called once it is closed, for what outlives its links."""

    def __init__(self, connect: Connect, options: SourceOptions, release: Callable[[], None] = lambda: None) -> None:
        if options.start_s:
            raise InputError("a live source starts now; leave out --start")
        self._connect, self._release, self._dump = connect, release, dump_to(options.dump)
        self._closing = threading.Event()
        link = connect(self._closing)
        self.info = link.info
        self._link: Link | _Reconnection = link
        by_arrival = GapsByArrival(link.info.fs, link.tolerance_s, link.counter_wrap)
        self._gaps = GapsByCount(link.info.fs) if link.counts_losses else by_arrival
        self._rate_check = RateCheck(self._gaps.rate)
        self._loss_check = LossCheck(link.info.fs, sees_all=link.sees_all_damage)
        in_counts = not link.info.calibrated and options.unit and mv_per(options.unit) is None
        self._size_check = SizeCheck(link.info.fs, in_mv=not in_counts)
        self._heard_at = host_time()
        self._resumed = self._lagging = self._was_polled = False
        self._samples_left = math.inf if options.duration_s is None else round(options.duration_s * link.info.fs)

    def poll(self) -> list[Item] | None:
        if self._samples_left <= 0 or self._closing.is_set():
            return None
        if not self._was_polled:
            self._skip_backlog()
        items = list(self._read(self._link) if isinstance(self._link, Link) else self._wait_for(self._link))
        if self._dump and self._dump.trouble:
            items.append(Notice("info", True, self._dump.trouble))
            self._dump = None
        return items

    def close(self) -> None:
        if not self._closing.is_set():
            self._closing.set()
            self._link.close()
            self._release()

    def _skip_backlog(self) -> None:
        """The timeline starts now, not with what piled up while other beds were being opened."""
        self._was_polled = True
        if isinstance(self._link, Link) and host_time() - self._heard_at > CAUGHT_UP_S:
            with suppress(LinkError):  # the next read meets it again
                self._link.skip()
            self._heard_at = host_time()

    def _read(self, link: Link) -> Iterator[Item]:
        now = host_time()
        try:
            pieces = link.read()
            if not pieces and now - self._heard_at > link.patience_s:
                raise LinkError("the device has stopped sending")
        except LinkError as error:
            self._link = _Reconnection(link, self._connect, self._closing, str(error))
            yield from self._pass_on(self._gaps.add([], math.inf))
            return
        if pieces:
            self._heard_at = host_time()
            if self._resumed:
                pieces[0], self._resumed = pieces[0]._replace(resumed=True), False
        elif link.silence:
            yield Notice("no_data", True, link.silence)
        yield from self._pass_on(self._gaps.add(pieces, now))
        yield from self._rate_check.notices()

    def _wait_for(self, reconnection: "_Reconnection") -> Iterator[Item]:
        if not reconnection.link.done():
            yield Notice("no_data", True, f"{reconnection.obstacle} (reconnecting)")
        elif error := reconnection.link.exception():
            self._link = _Reconnection(None, self._connect, self._closing, reconnection.obstacle)
            raise error
        else:
            self._link = link = reconnection.link.result()
            self._heard_at, self._resumed = host_time(), True
            self._size_check.begin_again()
            yield Notice("info", True, f"Reconnected to {self.info.name}")
            yield from link.notices

    def _pass_on(self, pieces: list[Piece]) -> Iterator[Item]:
        for piece in pieces:
            if (piece.age_s - self.info.burst_s > (CAUGHT_UP_S if self._lagging else LAGGING_S)) != self._lagging:
                self._lagging = not self._lagging
                yield Notice("lagging", self._lagging, f"the samples are {piece.age_s:.0f} s old" * self._lagging)
            yield from self._loss_check.add(piece)
            if lost := self._within_duration(piece.lost):
                yield Gap(lost)
            yield from piece.before
            if count := self._within_duration(len(piece.samples)):
                yield piece.block.part(slice(count))
                yield from self._size_check.add(piece.samples, piece.lead_off)

    def _within_duration(self, samples: int) -> int:
        samples = int(min(samples, self._samples_left))
        self._samples_left -= samples
        return samples


class _Reconnection:
    """Tries until it succeeds, on a thread of its own, since a handshake takes seconds."""

    def __init__(self, old: Link | None, connect: Connect, closing: threading.Event, obstacle: str) -> None:
        self.link: Future[Link] = Future()
        self.obstacle = obstacle
        self._thread = threading.Thread(target=self._run, args=(old, connect, closing), name="reconnect", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self.link.add_done_callback(lambda link: None if link.exception() else link.result().close())
        self._thread.join(_CLOSING_S)

    def _run(self, old: Link | None, connect: Connect, closing: threading.Event) -> None:
        try:
            if old:
                old.close()
            while not closing.wait(RETRY_S):
                try:
                    return self.link.set_result(connect(closing))
                except InputError as error:
                    self.obstacle = str(error)
        except Exception as error:
            self.link.set_exception(error)
        return None
