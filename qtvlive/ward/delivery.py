"""One output behind a bounded queue and a thread, where it can be slow or fail without harm to the rest."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Beat
from qtvlive.outputs.base import Admission, Announced, Given, Lost, Message, Noted, Output, Reported, Stamp, Tick
from qtvlive.stream import Action, Notice
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.intake import samples_in

LIVE_QUEUE = 20_000  # messages: several minutes
STORED_QUEUE = 2_000
REOPEN_AFTER_S = 10.0
PATIENCE_S = 10.0  # with an output that takes nothing


class Delivery:
    """A stored source waits for a slow output, so nothing is lost. A live one never does.

    `report` takes a notice and its origin, from any thread.
    """

    def __init__(
        self,
        output: Output,
        live: bool,
        report: Callable[[Notice, str], None],
        stopping: threading.Event,
    ) -> None:
        self.output = output
        self._live = live
        self._report = report
        self._admission: Admission | None = None  # whose messages are being delivered, which the bed may be past
        self._alarms: dict[tuple[int, float], Annunciation] = {}  # that are on or latched, as of those messages
        self._wanted = (Admission, Tick, Announced, *output.wants)
        self._stopping = stopping
        self._room = LIVE_QUEUE if live else STORED_QUEUE
        self._queue: deque[Admission | Message | None] = deque()
        self._changed = threading.Condition()
        self._lost: Lost | None = None
        self._behind = False
        self._busy_since: float | None = None
        self._is_open = False
        self._failure: str | None = None  # the kind of alarm raised for it
        self._tried_at = 0.0
        self._thread = threading.Thread(target=self._serve, name=output.name, daemon=True)
        self._thread.start()

    def send(self, message: Admission | Message) -> None:
        if not isinstance(message, self._wanted):
            return
        if isinstance(message, Given) and not (self.output.wants_samples or isinstance(message.item, Action)):
            return
        if isinstance(message, Reported) and isinstance(message.event, Beat) and not self.output.wants_beats:
            return
        if isinstance(message, Tick) and self._live and Tick not in self.output.wants and not self._failure:
            self._check_progress()  # waking a thread costs more than anything it would do
            return
        with self._changed:
            while not self._live and len(self._queue) >= self._room and not self._stopping.is_set():
                self._changed.wait(0.1)
            if isinstance(message, Admission) or len(self._queue) < self._room * (2 if _is_vital(message) else 1):
                self._append(message)
            else:
                self._drop(message)
        if self._live and isinstance(message, Tick):
            self._check_progress()

    def close(self) -> None:
        """Start closing, once everything sent has been handled."""
        with self._changed:
            self._append(None)

    def wait_closed(self) -> bool:
        """False if it was given up as stuck. Until told to stop, a stored source waits as long as a pager likes."""
        while self._thread.is_alive() and not (self._is_stuck() and (self._live or self._stopping.is_set())):
            self._thread.join(0.1)
        return not self._thread.is_alive()

    def _append(self, message: Admission | Message | None) -> None:
        if self._lost:
            self._queue.append(self._lost)
            self._lost = None
        self._queue.append(message)
        if isinstance(message, Tick):
            can_wait = message.stamp.monotonic < self.output.idle_until
        else:
            can_wait = self.output.can_wait and isinstance(message, Given | Reported)
        if not can_wait or len(self._queue) > self._room // 4:
            self._changed.notify()

    def _drop(self, message: Message) -> None:
        before = self._lost or Lost(message.stamp, 0, 0)
        samples = samples_in(message.item) if isinstance(message, Given) else 0
        self._lost = Lost(message.stamp, before.messages + 1, before.samples + samples)

    def _is_stuck(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > PATIENCE_S

    def _check_progress(self) -> None:
        behind = self._is_stuck() or len(self._queue) > self._room // (10 if self._behind else 2)
        if behind or self._behind:
            fate = "data is being lost" if len(self._queue) >= self._room else "data is waiting"
            self._tell(self.output.trouble, behind, f"{self.output.name} is not keeping up; {fate}", "behind")
        self._behind = behind

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._busy_since = None
                self._changed.wait_for(lambda: self._queue)
                message = self._queue.popleft()
                self._busy_since = time.monotonic()
                self._changed.notify()
            try:
                self._deliver(message)
            except Exception as error:
                self._fail(error)
            if message is None:
                return

    def _deliver(self, message: Admission | Message | None) -> None:
        if message is None:
            self._close()
        elif isinstance(message, Admission):
            try:
                self._close()
            finally:
                self._admission = message if self.output.in_standby or not message.standby else None
                self._alarms = {}
                self._open()
        else:
            if isinstance(message, Announced):
                self._keep(message.annunciation)
            self._hand_over(message)
            if self._failure and isinstance(message, Tick) and time.monotonic() - self._tried_at >= REOPEN_AFTER_S:
                self._recover(self._failure, message)

    def _hand_over(self, message: Message) -> None:
        if self._is_open and isinstance(message, (Lost, *self.output.wants)):
            self.output.handle(message)

    def _keep(self, now: Annunciation) -> None:
        self._alarms[key := (now.alarm.id, now.alarm.raised_s)] = now
        if now.state == "inactive":
            del self._alarms[key]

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
            last = self._admission
            info = replace(last.info, start_sample=tick.stamp.sample)
            self._admission = replace(last, info=info, config=tick.config or last.config, stamp=tick.stamp)
            self._open()
            self._repeat_alarms(tick.stamp)

    def _open(self) -> None:
        self._tell(self.output.trouble, False, "", "own")  # it starts afresh, and will say so if it is still down
        if self._admission:
            self._is_open, self._tried_at = True, time.monotonic()
            self.output.open(self._admission, lambda notice: self._report(notice, f"{id(self)} own"))

    def _close(self) -> None:
        if self._is_open:
            self._is_open = False
            self.output.close()

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or (self.output.trouble if isinstance(error, OSError | InputError) else "fault")
        self._tried_at = time.monotonic()
        self._tell(self._failure, True, f"{self.output.name} stopped: {describe_fault(error)}", "stopped")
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
