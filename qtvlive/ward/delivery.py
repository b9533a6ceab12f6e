"""A bed's outputs, each behind a bounded queue, where it can be slow or fail without harm to the rest."""

import asyncio
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Beat
from qtvlive.loops import workers
from qtvlive.outputs.base import (
    Admission,
    Announced,
    Given,
    Identified,
    Lost,
    Message,
    Noted,
    Output,
    Quoted,
    Reported,
    Stamp,
    Tick,
)
from qtvlive.outputs.lines import PlainLines
from qtvlive.stream import Action, Notice
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.intake import samples_in

LIVE_QUEUE = 20_000  # messages: several minutes
STORED_QUEUE = 2_000
REOPEN_AFTER_S = 10.0
PATIENCE_S = 10.0  # with an output that takes nothing
_LOOK_S = 0.01

Queued = Admission | Message | Output | None  # an output takes over from the last, and None is the end


class Deliveries:
    """A stored source waits for a slow output, so nothing is lost. A live one never does.

    `report` takes a notice and its origin, from any thread.
    """

    def __init__(self, report: Callable[[Notice, str], None], stopping: threading.Event) -> None:
        self.closing: str | None = None  # the name of the output that is being waited for
        self._report, self._stopping = report, stopping
        self._open: dict[tuple[type, int], Delivery] = {}  # replaced as a whole, as the watchdog's thread sends too
        self._dropped: list[Delivery] = []

    def use(self, outputs: Sequence[Output], *, live: bool) -> None:
        """Each takes over the queue of the last of its kind, so their order holds and the bed waits for neither."""
        before, now, kinds = dict(self._open), {}, Counter[type]()
        for output in outputs:
            kinds[type(output)] += 1
            key = type(output), kinds[type(output)]
            now[key] = before.pop(key) if key in before else Delivery(output, self._report)
            now[key].use(output, live=live)
        self._open, self._dropped = now, [*(each for each in self._dropped if not each.closed.done()), *before.values()]
        for delivery in before.values():
            delivery.close()

    def send(self, message: Admission | Message) -> None:
        for delivery in self._open.values():
            delivery.send(message)

    def send_to_lines(self, message: Message) -> None:
        for delivery in self._open.values():
            if isinstance(delivery.output, PlainLines):
                delivery.send(message)

    async def wait_for_room(self) -> None:
        while any(delivery.is_full for delivery in self._open.values()) and not self._stopping.is_set():
            await asyncio.sleep(_LOOK_S)

    async def close(self, *, lines: bool) -> list[str]:
        """Returns the names of those that are stuck. Until told to stop, a replay waits as long as a pager likes."""
        chosen = {key: each for key, each in self._open.items() if isinstance(each.output, PlainLines) == lines}
        self._open = {key: each for key, each in self._open.items() if key not in chosen}
        waiting, self._dropped = [*self._dropped, *chosen.values()], []
        for delivery in chosen.values():
            delivery.close()
        for delivery in waiting:
            self.closing, closed = delivery.output.name, asyncio.wrap_future(delivery.closed)
            while not (closed.done() or (delivery.is_stuck and (delivery.live or self._stopping.is_set()))):
                await asyncio.wait([closed], timeout=1)
        self.closing = None
        return [delivery.output.name for delivery in waiting if not delivery.closed.done()]


class Delivery:
    """One worker at a time empties its queue, so the output gets its messages in order."""

    def __init__(self, output: Output, report: Callable[[Notice, str], None]) -> None:
        self.output, self.live = output, True  # of what is sent from now on
        self.closed: Future[None] = Future()
        self._serving = output  # which may still be the one before
        self._report = report
        self._admission: Admission | None = None  # whose messages are being delivered, which the bed may be past
        self._alarms: dict[str, Annunciation] = {}  # that are on or latched, as of those messages
        self._wanted = (Admission, Identified, Tick, Announced, *output.wants)
        self._queue: deque[Queued] = deque()
        self._lock = threading.Lock()
        self._lost: Lost | None = None
        self._behind = False
        self._busy_since: float | None = None  # None while it has no worker
        self._is_open = False
        self._failure: str | None = None  # the kind of alarm raised for it
        self._tried_at = 0.0

    @property
    def is_full(self) -> bool:
        return len(self._queue) >= self._room

    @property
    def is_stuck(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > PATIENCE_S

    @property
    def _room(self) -> int:
        return LIVE_QUEUE if self.live else STORED_QUEUE

    def use(self, output: Output, *, live: bool) -> None:
        self.output, self.live = output, live
        self._append(output)

    def send(self, message: Admission | Message) -> None:
        output = self.output
        if not isinstance(message, self._wanted):
            return
        if isinstance(message, Given) and not (output.wants_samples or isinstance(message.item, Action)):
            return
        if isinstance(message, Reported) and isinstance(message.event, Beat) and not output.wants_beats:
            return
        if isinstance(message, Tick) and self.live:
            self._check_progress()
            if Tick not in output.wants and not self._failure:
                return  # waking a worker costs more than anything it would do
        if (
            not (self.live and self.is_full)
            or isinstance(message, Admission | Identified)
            or (_is_vital(message) and len(self._queue) < 2 * self._room)
        ):
            self._append(message)
        else:
            self._drop(message)

    def close(self) -> None:
        """Start closing, once everything sent has been handled."""
        self._append(None)

    def _append(self, message: Queued) -> None:
        if isinstance(message, Tick):
            can_wait = message.stamp.monotonic < self.output.idle_until
        else:
            can_wait = self.output.can_wait and isinstance(message, Given | Quoted | Reported)
        with self._lock:
            if self._lost:
                self._queue.append(self._lost)
                self._lost = None
            self._queue.append(message)
            if self._busy_since is not None or (can_wait and len(self._queue) <= self._room // 4):
                return
            if isinstance(message, Tick) and self.output.can_wait and self.live:
                workers.submit_together(self._empty_queue_unless_busy)
            else:
                self._busy_since = time.monotonic()
                workers.submit(self._empty_queue)

    def _drop(self, message: Message) -> None:
        before = self._lost or Lost(message.stamp, 0, 0)
        samples = samples_in(message.item) if isinstance(message, Given) else 0
        self._lost = Lost(message.stamp, before.messages + 1, before.samples + samples)

    def _check_progress(self) -> None:
        behind = self.is_stuck or len(self._queue) > self._room // (10 if self._behind else 2)
        if behind or self._behind:
            fate = "data is being lost" if len(self._queue) >= self._room else "data is waiting"
            self._tell(self.output.trouble, behind, f"{self.output.name} is not keeping up; {fate}", "behind")
        self._behind = behind

    def _empty_queue_unless_busy(self) -> None:
        with self._lock:
            if self._busy_since is not None:
                return
            self._busy_since = time.monotonic()
        self._empty_queue()

    def _empty_queue(self) -> None:
        while True:
            with self._lock:
                if not self._queue:
                    self._busy_since = None
                    return None
                message, self._busy_since = self._queue.popleft(), time.monotonic()
            try:
                self._deliver(message)
            except Exception as error:
                self._fail(error)
            if message is None:
                return self.closed.set_result(None)

    def _deliver(self, message: Queued) -> None:
        if message is None or isinstance(message, Output):
            if message is not self._serving:
                try:
                    self._close()
                finally:
                    last, self._serving = self._serving, message or self._serving
                    last.finish()
        elif isinstance(message, Admission):
            try:
                self._close()
            finally:
                self._admission = message if self._serving.in_standby or not message.standby else None
                self._alarms = {}
                self._open()
        else:
            if isinstance(message, Announced):
                self._keep(message.annunciation)
            elif isinstance(message, Given) and isinstance(message.item, Action) and self._admission:
                self._admission = replace(self._admission, info=self._admission.info.after(message.item))
            elif isinstance(message, Identified) and self._admission:
                self._admission = replace(self._admission, patient=message.patient)
                if self._is_open and Identified not in self._serving.wants:
                    self._close()
                    self._open_again(self._admission, message.stamp)
            self._hand_over(message)
            if self._failure and isinstance(message, Tick) and time.monotonic() - self._tried_at >= REOPEN_AFTER_S:
                self._recover(self._failure, message)

    def _hand_over(self, message: Message) -> None:
        if self._is_open and isinstance(message, (Lost, *self._serving.wants)):
            self._serving.handle(message)

    def _keep(self, now: Annunciation) -> None:
        self._alarms[now.episode] = now
        if now.state == "inactive":
            del self._alarms[now.episode]

    def _repeat_alarms(self, stamp: Stamp) -> None:
        """An output that is opened again has forgotten them, or was down when they were raised."""
        for now in self._alarms.values():
            if now.state == "active":
                self._hand_over(Reported(stamp, now.alarm))
            self._hand_over(Announced(stamp, now, again=True))

    def _recover(self, failure: str, tick: Tick) -> None:
        """The alarm ends only when the output has worked for a while, so that one episode is one alarm."""
        if self._is_open or self._admission is None:
            self._tell(failure, False, "", "stopped")
            self._failure = None
        else:
            self._open_again(replace(self._admission, config=tick.config or self._admission.config), tick.stamp)

    def _open_again(self, last: Admission, stamp: Stamp) -> None:
        self._admission = replace(last, info=replace(last.info, start_sample=stamp.sample), stamp=stamp)
        self._open()
        self._repeat_alarms(stamp)

    def _open(self) -> None:
        self._tell(self._serving.trouble, False, "", "own")  # it starts afresh, and will say so if it is still down
        if self._admission:
            self._is_open, self._tried_at = True, time.monotonic()
            self._serving.open(self._admission, lambda notice: self._report(notice, f"{id(self)} own"))

    def _close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._serving.close()

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or (self._serving.trouble if isinstance(error, OSError | InputError) else "fault")
        self._tried_at = time.monotonic()
        self._tell(self._failure, True, f"{self._serving.name} stopped: {describe_fault(error)}", "stopped")
        with suppress(Exception):  # the first error is the one worth showing
            self._close()

    def _tell(self, kind: str, active: bool, detail: str, topic: str) -> None:
        self._report(Notice(kind, active, detail), f"{id(self)} {topic}")


def _is_vital(message: Message) -> bool:
    """Alarms and changes of setting still find room when samples and values no longer do."""
    return (
        isinstance(message, Announced | Noted)
        or (isinstance(message, Reported) and isinstance(message.event, Alarm))
        or (isinstance(message, Given) and isinstance(message.item, Action))
    )
