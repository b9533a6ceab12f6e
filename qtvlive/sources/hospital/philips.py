"""Philips IntelliVue Data Export: what the monitor's answers mean."""

import math
import struct
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import philips_wire as wire
from qtvlive.sources.hospital.base import (
    LEADS,
    MMHG_PER_KPA,
    NUMBER_CODES,
    WAVE_CODES,
    Fact,
    HospitalDecoder,
    Said,
    WaveRun,
    waves_at,
)
from qtvlive.sources.hospital.philips_asking import Asking
from qtvlive.sources.hospital.philips_wire import Cursor, DataMessage
from qtvlive.stream import ALARMS_UNKNOWN, Theirs

_PERIOD_S = wire.PERIOD_TICKS / wire.TICKS_PER_S
_FACTORS = {wire.MILLIVOLT: 1.0, wire.MILLIVOLT + 1: 1e-3, wire.MMHG: 1.0, 0xF03: MMHG_PER_KPA}
_INVALID, _PACE, _DEFIBRILLATOR, _SATURATION = 1, 2, 3, 4
_USUAL_MARKERS = ((_PACE, 0x8004), (_SATURATION, 0x8008), (_DEFIBRILLATOR, 0x4001))
_SCALED = ("ecg", "pressure")  # the size of the others means nothing
_STANDBY = "it is in standby"
_FILTERS = {0x80: "diagnostic", 0x40: "monitor", 0x20: "narrow"}
_CATEGORIES = {2: "a child", 3: "a neonate"}
_IDENTIFYING = (wire.PATIENT_STATE, wire.PATIENT_ID, wire.FAMILY_NAME, wire.GIVEN_NAME, wire.BIRTH)
_MOST_HELD, _MOST_OBJECTS, _STALE_S = 400, 64, 5.0


class Philips(HospitalDecoder):
    name = "philips"
    title = "Philips IntelliVue"
    bauds = (115200, 19200)
    stop_command = wire.framed(wire.RELEASING)
    waves = waves_at(125, 125, 62.5)
    advice = "set its port to DtOut1 with Fix 115200 in the monitor's configuration, and check the cable"

    def __init__(self, options: SourceOptions, baud: int = 0) -> None:
        super().__init__(options, baud)
        self._frames, self._asking = wire.SerialFrames(), Asking(self._wave_list())
        self._contexts: dict[int, dict[int, bytes]] = {}  # by handle
        self._held: deque[tuple[int, int, float, int, bytes]] = deque(maxlen=_MOST_HELD)  # until their scale is known
        self._ticks: int | None = None
        self._is_demo = False
        self._numbers: dict[str, tuple[float, float | None]] = {}  # with when each came
        self._alerts: tuple[float, tuple[str, ...]] = (-math.inf, ())
        self._alert_parts: list[str] | None = None

    def _wave_list(self) -> list[int]:
        """The compound ECG follows the leads that staff choose. It is absent in EASI mode, and too much for 19200."""
        wanted = {name.casefold() for name in self.options.leads}
        named = [code for code, name in LEADS.items() if name.casefold() in wanted]
        if self.baud == 19200:
            return named[:1] or [0x102]
        return [*(named or (wire.COMPOUND_ECG, 0x102)), 0x4A14, 0x4A10, 0x4BB4, 0x5000]

    def requests(self, now_s: float) -> bytes:
        return wire.framed(message) if (message := self._asking.next_message(now_s)) else b""

    def feed(self, data: bytes) -> list[Said]:
        said: list[Said] = []
        for message in self._frames.feed(data):
            with suppress(struct.error):
                if message[0] == wire.DATA:
                    said += self._data(DataMessage.of(message))
                else:
                    self._association(message)
        return said

    def _association(self, message: bytes) -> None:
        self.has_answered |= message[0] in (wire.ACCEPTED, wire.REFUSED, wire.ABORT)
        if message[0] == wire.ACCEPTED:
            self._asking.accepted()
            has_waves = int.from_bytes(message.partition(wire.OPTIONS)[2][:1]) & 0x08
            self.obstacle = "" if has_waves else "it exports no waves on this port; ask for wave export to be enabled"
        elif message[0] == wire.REFUSED:
            self.obstacle = "it refuses the connection; end any other program that reads this port"
        elif message[0] == wire.ABORT and self._asking.is_associated:  # a release of nothing may be aborted too
            self._asking = Asking(self._wave_list())

    def _data(self, message: DataMessage) -> Iterator[Said]:
        kind, invoke_id, command, body = message
        if (kind, command) == (wire.INVOKE, wire.EVENT):
            self.has_answered, (source, event) = True, body.take("6s4xH")
            self._asking.confirm(invoke_id, source, event)
            if event == wire.MDS_CREATED:
                body.take("8x")
                self._take_mode(body.attributes())
        elif kind in (wire.RESULT, wire.LINKED) and command == wire.ACTION:
            self.has_answered, (action,) = True, body.take("6xH2x")
            ticks, group = body.take(f"{4 if action == wire.EXTENDED_POLL else 2}xI10xH2x")
            objects = [(each.word(), each.attributes()) for context in body.items() for each in _objects_in(context)]
            yield from self._result(group, self._time_s(ticks), objects, is_last=kind == wire.RESULT)

    def _time_s(self, ticks: int) -> float:
        last = ticks if self._ticks is None else self._ticks
        self._ticks = last + (ticks - last + 2**31) % 2**32 - 2**31
        return self._ticks / wire.TICKS_PER_S

    def _result(
        self, group: int, time_s: float, objects: list[tuple[int, dict[int, bytes]]], *, is_last: bool
    ) -> Iterator[Said]:
        for handle, attributes in objects:
            if group == wire.WAVES:
                yield from self._wave_object(handle, time_s, attributes)
            elif group == wire.NUMERICS:
                self._numbers |= {name: (time_s, value) for name, value in _numbers(attributes)}
            elif group == wire.ALERTS:
                self._alert_parts = [*(self._alert_parts or ()), *_alerts(attributes)][:_MOST_OBJECTS]
            elif group == wire.MDS_CLASS:
                self._take_mode(attributes)
            elif group == wire.PATIENT and wire.PATIENT_STATE in attributes:
                yield Fact("patient", hash(tuple(attributes.get(each, b"")[1:].strip(b"\0") for each in _IDENTIFYING)))
                yield Fact("category", _CATEGORIES.get(int.from_bytes(attributes.get(wire.CATEGORY, b""))))
        if group == wire.ALERTS and is_last and self._alert_parts is not None:  # a poll's first result may be empty
            self._alerts, self._alert_parts = (time_s, tuple(dict.fromkeys(self._alert_parts))), None
        if group == wire.NUMERICS and is_last:
            fresh = {name: value for name, (at_s, value) in self._numbers.items() if abs(time_s - at_s) < _STALE_S}
            yield Theirs(
                **fresh, alarms=self._alerts[1] if abs(time_s - self._alerts[0]) < _STALE_S else ALARMS_UNKNOWN
            )

    def _take_mode(self, attributes: dict[int, bytes]) -> None:
        if mode := int.from_bytes(attributes.get(wire.MDS_MODE, b"")):
            self._is_demo = bool(mode & wire.DEMO_MODE)
            self.obstacle = _STANDBY if mode & wire.STANDBY_MODE else self.obstacle.removeprefix(_STANDBY)

    def _wave_object(self, handle: int, time_s: float, attributes: dict[int, bytes]) -> Iterator[Said]:
        """An object's scale comes only every few seconds, so its first blocks wait for it."""
        if handle not in self._contexts and len(self._contexts) >= _MOST_OBJECTS:
            self._contexts.clear()
        context = self._contexts.setdefault(handle, {})
        known = (wire.FORMAT, wire.SCALE, wire.MARKERS, wire.UNIT, wire.WAVE_MODE)
        context |= {each: attributes[each] for each in known if each in attributes}
        blocks = [Cursor(attributes[wire.BLOCK])] if wire.BLOCK in attributes else []
        for block in [*blocks, *Cursor(attributes.get(wire.COMPOUND, bytes(4))).items()]:
            (code, state), samples = block.take("HH"), block.sized()
            if code in WAVE_CODES and len(samples) > 1:
                self._held.append((handle, code, time_s, state, samples))
                self._asking.has_ecg |= code in LEADS
        for held in [self._held.popleft() for _ in range(len(self._held))]:
            own, kind = self._contexts.get(held[0], {}), WAVE_CODES[held[1]][1]
            if kind == "ecg":  # so that after a break it need not wait
                self.remembered |= {each: own[each] for each in own if each != wire.WAVE_MODE}
                own = self.remembered | own
            if wire.SCALE in own or kind not in _SCALED:
                yield from self._wave(own, *held[1:])
            else:
                self._held.append(held)

    def _wave(self, context: dict[int, bytes], code: int, time_s: float, state: int, data: bytes) -> Iterator[Said]:
        (name, kind), raw = WAVE_CODES[code], np.frombuffer(data, ">u2", len(data) // 2).astype(np.int64)
        values, paced = _unmarked(raw, context, is_ecg=kind == "ecg")
        if kind in _SCALED:
            scale = Cursor(context[wire.SCALE])
            low, high, (raw_low, raw_high) = scale.number(), scale.number(), scale.take("HH")
            factor = _FACTORS.get(int.from_bytes(context[wire.UNIT]), math.nan) if wire.UNIT in context else 1.0
            values = factor * (low + (values - raw_low) * (high - low) / ((raw_high - raw_low) or math.nan))
        if state & 0xFF00 & ~wire.DEMO_STATE:
            values[:] = np.nan
        if kind == "ecg":
            yield Fact("demo", self._is_demo or bool(state & wire.DEMO_STATE))
            if chosen := _FILTERS.get(int.from_bytes(context.get(wire.WAVE_MODE, b"")) & sum(_FILTERS)):
                yield Fact("filter", chosen)
        yield WaveRun(name, kind, len(raw) / _PERIOD_S, time_s, time_s + _PERIOD_S, values, paced)


def _objects_in(context: Cursor) -> Iterator[Cursor]:
    context.word()
    return context.items()


def _unmarked(
    raw: np.typing.NDArray[np.int64], context: dict[int, bytes], *, is_ecg: bool
) -> tuple[np.typing.NDArray[np.float64], np.typing.NDArray[np.bool_] | None]:
    """The counts, and the pace pulses. A marker that uses the signal's own bits has taken the place of its sample."""
    bits = context.get(wire.FORMAT, b"")[3:4]
    signal = 2 ** min(bits[0] if any(bits) else 14 if is_ecg else 16, 16) - 1
    values, is_marked = (raw & signal).astype(float), raw > signal
    if not is_marked.any():
        return values, None
    declared = [each.take("HH") for each in Cursor(context.get(wire.MARKERS, bytes(4))).items()]
    paced, is_bridged, is_invalid = (np.zeros(len(raw), bool) for _ in range(3))
    is_unknown = is_marked & is_ecg
    for kind, mask in declared or _USUAL_MARKERS * is_ecg:
        own = is_marked & (raw & mask == mask) & (mask > signal)
        is_unknown &= ~own
        is_invalid |= own & (kind in (_INVALID, _DEFIBRILLATOR, _SATURATION))
        is_bridged |= own & bool(mask & signal)
        paced |= own & (kind == _PACE)
    is_invalid |= is_unknown
    if len(sound := np.flatnonzero(~is_bridged & ~is_invalid)):  # a hole in each paced beat would cost its QT
        values[is_bridged] = np.interp(np.flatnonzero(is_bridged), sound, values[sound])
    values[is_invalid | (not len(sound))] = np.nan
    return values, paced if paced.any() else None


def _numbers(attributes: dict[int, bytes]) -> Iterator[tuple[str, float | None]]:
    single = [Cursor(attributes[wire.NUMBER])] if wire.NUMBER in attributes else []
    for each in [*single, *Cursor(attributes.get(wire.NUMBERS, bytes(4))).items()]:
        (code, state), value = each.take("HH2x"), each.number()
        if code in NUMBER_CODES:
            yield NUMBER_CODES[code], None if state & 0xFF00 & ~wire.DEMO_STATE or not math.isfinite(value) else value


def _alerts(attributes: dict[int, bytes]) -> Iterator[str]:
    for which in (wire.PATIENT_ALERTS, wire.TECHNICAL_ALERTS):
        for each in Cursor(attributes.get(which, bytes(4))).items():
            (code, state, info_kind), info = each.take("2xH2xH6xH"), Cursor(each.sized())
            text = " ".join(info.text().split()) if info_kind == 516 and not info.take("10x") else ""
            if not state & 0x8000:
                yield text or f"code {code & ~1}"
