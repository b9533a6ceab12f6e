"""What to ask of a Philips monitor, and when."""

import math
import struct
from collections import deque
from collections.abc import Iterator

from qtvlive.sources.hospital import philips_wire as wire

_BETWEEN_FRAMES_S, _BETWEEN_ASSOCIATIONS_S = 0.05, 1.2  # the monitor silently drops what comes faster
_ON_ITS_WAY_S = 0.6
_POLL_LASTS_S, _ASK_AGAIN_S = 180, 2.0
# Class, group, and how often. Asking for the patient also keeps the association alive.
_SINGLE_POLLS = ((wire.PATIENT, 0x807, 2.0), (wire.MDS_CLASS, 0, 3.0))
_EXTENDED_POLLS = ((wire.WAVES, 0), (wire.ALERTS, 0x801), (wire.NUMERICS, 0x803))


class Asking:
    """A release, as the port may still be associated; the association; and then the polls, each renewed in time."""

    def __init__(self, wave_list: list[int]) -> None:
        self.has_ecg = False  # since it last looked
        self._wave_list = wave_list
        self._queue: deque[bytes] = deque(maxlen=16)
        self._due_s: dict[object, float] = {}
        self._next_s, self._released_s, self._count = -math.inf, -math.inf, 0
        self._stage = "released"

    @property
    def is_associated(self) -> bool:
        return self._stage in ("associated", "polling")

    def accepted(self) -> None:
        self._stage, self._next_s = "associated", -math.inf

    def confirm(self, invoke_id: int, source: bytes, event: int) -> None:
        body = source + struct.pack(">IHH", 0, event, 0)
        self._queue.appendleft(wire.data_message(wire.RESULT, invoke_id, wire.EVENT, body))
        if event == wire.MDS_CREATED:
            self._stage, self._due_s, self._next_s = "polling", {}, -math.inf

    def next_message(self, now_s: float) -> bytes:
        if self.has_ecg and not self.is_associated:  # an earlier association lives on, unless this was on its way
            self.has_ecg = now_s > self._released_s + _ON_ITS_WAY_S
            self._stage = "polling" if self.has_ecg else self._stage
        if now_s < self._next_s:
            return b""
        if not self.is_associated:
            self._stage = "releasing" if self._stage == "released" else "released"
            self._next_s = now_s + _BETWEEN_ASSOCIATIONS_S
            self._released_s = now_s if self._stage == "releasing" else self._released_s
            return wire.RELEASING if self._stage == "releasing" else wire.ASSOCIATION
        if self._stage == "polling" and not self._queue:
            self._queue += self._polls(now_s)
        self._next_s = now_s + _BETWEEN_FRAMES_S * bool(self._queue)
        return self._queue.popleft() if self._queue else b""

    def _polls(self, now_s: float) -> Iterator[bytes]:
        """The patient comes first, so that a change is known before their ECG."""
        for of, group, every_s in _SINGLE_POLLS:
            if self._is_due(of, now_s, every_s):
                yield self._action(wire.SINGLE_POLL, of, group, b"")
        if self._is_due("ecg", now_s, _ASK_AGAIN_S):
            if not self.has_ecg:  # a request may have been lost
                labels = wire.listed([struct.pack(">HH", 2, code) for code in self._wave_list])
                change = wire.listed([struct.pack(">HH", 0, wire.WAVE_LIST) + wire.sized(labels)])
                yield self._invoke(wire.SET, change)
                self._due_s = {key: due_s for key, due_s in self._due_s.items() if key != "extended"}
            self.has_ecg = False
        if self._is_due("extended", now_s, _POLL_LASTS_S / 6):
            lasting = wire.attribute_list([(0xF13E, (_POLL_LASTS_S * wire.TICKS_PER_S).to_bytes(4))])
            yield from (self._action(wire.EXTENDED_POLL, of, group, lasting) for of, group in _EXTENDED_POLLS)

    def _is_due(self, what: object, now_s: float, every_s: float) -> bool:
        if is_due := now_s >= self._due_s.get(what, -math.inf):
            self._due_s[what] = now_s + every_s
        return is_due

    def _action(self, action: int, of: int, group: int, more: bytes) -> bytes:
        poll = struct.pack(">HHHH", (self._count + 1) % 2**16, 1, of, group) + more
        return self._invoke(wire.ACTION, action.to_bytes(2) + wire.sized(poll))

    def _invoke(self, command: int, data: bytes) -> bytes:
        self._count += 1
        return wire.data_message(wire.INVOKE, self._count, command, wire.MDS + bytes(4) + data)
