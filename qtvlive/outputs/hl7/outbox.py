"""What a bed still has to send, and what its receiver has been told of each alarm. A file keeps both over a restart."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout
from msgspec import Struct

from qtvlive import ascii_json
from qtvlive.alarms.annunciator import Annunciation, can_latch, gravity
from qtvlive.loops import workers
from qtvlive.outputs.hl7.messages import Subject
from qtvlive.store.files import write_despite_full_disk
from qtvlive.store.layout import json_line

REJECTIONS = 4  # of one message, before it makes way for the others
OFFERED_FOR, OFFER_EVERY_S = 120, 30.0  # one that must not be lost is then offered for an hour more
_SPARE_BYTES = 1 << 16  # some 30 messages


class Told(Struct):
    """How an alarm stands in the newest message about it."""

    now: Annunciation
    subject: Subject


class Outgoing(Struct, eq=False):
    control_id: str
    text: str
    alarm: Annunciation | None = None  # None for values
    patient: str | None = None  # of an alarm
    rejections: int = 0
    queued_at: float = 0.0  # monotonic, as is the next
    not_before: float = 0.0

    @property
    def lane(self) -> str:
        return "values" if self.alarm is None else "alarms"

    @property
    def kind(self) -> str | None:
        return self.alarm.alarm.kind if self.alarm else None

    @property
    def episode(self) -> str | None:
        return self.alarm.episode if self.alarm else None


class _Kept(Struct):
    bed: str
    told: dict[str, Told]
    waiting: list[Outgoing]
    accepted: list[str]


class Outbox:
    """Alarms go first, the gravest kind before the others, and each kind's messages in their order.

    A receiver that answers too late may well have read the message. So one that went unanswered lets the kinds that
    have not been sent yet go first, or it would hide them for ever. Hold `lock` for anything but `keep`.
    """

    def __init__(self, size: int, path: Path | None) -> None:
        self.size, self.path, self.lock = size, path, threading.RLock()
        self.bed = ""
        self._claim = path and FileLock(path.with_suffix(".lock"), mode=0o600, thread_local=False)
        self.told: dict[str, Told] = {}  # by episode, until its end is in the queue
        self.dropped = {"alarms": 0, "values": 0}
        self.unanswered: set[str | None] = set()  # kinds, since the receiver last answered
        self.loading: Future[None] | None = None  # a `load` on a worker, which a write must not overtake
        self.keeping: Future[None] | None = None  # the write that is under way
        self.trouble = ""  # with the file
        self._kinds: dict[str | None, deque[Outgoing]] = {}
        self._accepted: set[str] = set()  # the episodes that the receiver has, and has not had the end of
        self._offered: set[str] = set()  # and those that it may have
        self._has_changed = False

    def __len__(self) -> int:
        return sum(map(len, self._kinds.values()))

    def alarms(self) -> Iterator[Outgoing]:
        return (message for kind, waiting in self._kinds.items() if kind for message in waiting)

    def unheard(self, patient: str | None) -> list[Annunciation]:
        """Their high patient alarms of which the receiver has accepted nothing."""
        waiting = (each for each in self.alarms() if each.patient == patient and each.episode not in self._accepted)
        return [each.alarm for each in waiting if each.alarm and can_latch(each.alarm.alarm)]

    def add(self, message: Outgoing) -> None:
        """When it is full, the oldest values give way, and then the least serious alarms. Their ends go last."""
        message.queued_at = time.monotonic()
        for earlier in self._kinds.get(message.kind, ()) if message.alarm else ():
            if earlier.episode == message.episode:  # one that was rejected may now make way
                earlier.not_before = 0.0
        self._kinds.setdefault(message.kind, deque()).append(message)
        if len(self) > self.size:
            lanes = sorted(self._kinds.values(), key=_gravity)
            spare = (each for lane in lanes for each in lane if not self._is_last_word(each))
            self.remove(next(spare, lanes[0][0]), dropped=True)

    def first(self) -> Outgoing | None:
        lanes = {kind: due for kind, waiting in self._kinds.items() if (due := _due(waiting))}
        fresh = [due for kind, due in lanes.items() if kind and kind not in self.unanswered]
        return max(fresh or lanes.values(), key=_gravity)[0] if lanes else None

    def due_in_s(self) -> float | None:
        """Until a rejected message is offered again."""
        times = [each.not_before for each in self.alarms() if each.not_before]
        return max(0.0, min(times) - time.monotonic()) if times else None

    def offer(self, message: Outgoing) -> bool:
        """It is about to be written to the receiver. Returns whether that is the first of its alarm."""
        is_first = message.episode is not None and message.episode not in self._offered
        self._offered.update(filter(None, [message.episode]))
        return is_first

    def accept(self, message: Outgoing) -> None:
        is_news = message.episode is not None and message.episode not in self._accepted
        self._accepted.update(filter(None, [message.episode]))
        self.remove(message)
        if is_news:
            self.keep()

    def reject(self, message: Outgoing) -> bool:
        """Returns whether it has made way."""
        message.rejections += 1
        if message.rejections < REJECTIONS:
            return False
        if message.rejections < REJECTIONS + OFFERED_FOR and self._must_arrive(message):
            message.not_before = time.monotonic() + OFFER_EVERY_S
        else:
            self.remove(message, dropped=True)
        return True

    def remove(self, message: Outgoing, *, dropped: bool = False) -> None:
        waiting = self._kinds.get(message.kind)
        if waiting and message in waiting:  # it may have given way while it was being sent
            waiting.remove(message)
            self.dropped[message.lane] += dropped
            if not waiting:
                del self._kinds[message.kind]
            if message.alarm and message.alarm.state == "inactive":
                self._accepted.discard(message.alarm.episode)
                self._offered.discard(message.alarm.episode)
                self.keep()

    def load(self) -> None:
        """Raises OSError or ValueError if the file is there and of no use. Another monitor's is left alone."""
        if not (self.path and self._claim):
            return
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._claim.acquire(timeout=0)
        except Timeout:
            self.path = None
            raise OSError("another monitor has a bed of this name") from None
        except OSError:
            pass  # a disk that cannot be written may still be read
        with suppress(FileNotFoundError):
            kept = msgspec.convert(ascii_json.decode(self.path.read_bytes()), _Kept)
            with self.lock:
                self.bed, self.told = self.bed or kept.bed, kept.told | self.told
                self._accepted.update(kept.accepted)
                self._offered.update(kept.told, (each.episode or "" for each in kept.waiting))
                for message in kept.waiting:
                    message.not_before = 0.0
                    self.add(message)

    def release(self) -> None:
        if self._claim:
            self._claim.release(force=True)

    def keep(self) -> None:
        """Have a worker write the file, so that a disk that hangs holds up no message."""
        with self.lock:
            self._has_changed = self.path is not None
            if self._has_changed and self.keeping is None:
                self.keeping = workers.submit(self._write)

    def _write(self) -> None:
        wait(filter(None, [self.loading]))
        while data := self._changes():
            assert self.path
            try:
                write_despite_full_disk(self.path, data, _SPARE_BYTES)
                self.trouble = ""
            except OSError as error:
                self.trouble = f"cannot write {self.path}: {error.strerror}; a restart would lose HL7's alarms"

    def _changes(self) -> bytes | None:
        with self.lock:
            if not (self._has_changed and self.path):
                self.keeping = None
                return None
            self._has_changed = False
            return json_line(
                msgspec.to_builtins(_Kept(self.bed, self.told, list(self.alarms()), sorted(self._accepted)))
            )

    def _later(self, message: Outgoing) -> Outgoing | None:
        same = (each for each in self._kinds.get(message.kind, ()) if each.episode == message.episode)
        return next(same, None) if message in same else None  # the search stops at the message itself

    def _is_last_word(self, message: Outgoing) -> bool:
        """Without it, the receiver's picture of an alarm would stay wrong."""
        is_shown = message.episode in self._offered or message.episode in self.told
        return is_shown and self._later(message) is None

    def _must_arrive(self, message: Outgoing) -> bool:
        if message.alarm is None:
            return False
        later, is_known = self._later(message), message.episode in self._accepted
        if later is None:
            return is_known or message.alarm.state != "inactive" or message.alarm.alarm.priority == "high"
        is_only_sign = later.alarm is not None and later.alarm.state != "active" and message.alarm.state == "active"
        return not is_known and is_only_sign and message.alarm.alarm.priority == "high"


def _due(waiting: deque[Outgoing]) -> list[Outgoing]:
    """Without the alarms whose first message is waiting out a rejection."""
    if waiting[0].alarm is None:
        return [waiting[0]]
    now = time.monotonic()
    resting = {each.episode for each in waiting if each.not_before > now}
    return [each for each in waiting if each.episode not in resting]


def _gravity(messages: deque[Outgoing] | list[Outgoing]) -> tuple[float, ...]:
    """An escalation takes along the messages that must go before it."""
    if messages[0].alarm is None:
        return ()
    return max(gravity(Annunciation(each.alarm.alarm, "active")) for each in messages if each.alarm)
