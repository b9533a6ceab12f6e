"""A Philips monitor in demo mode, as Data Export shows it."""

import struct
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from qtvlive.sources.hospital import philips_wire as wire
from qtvlive.sources.hospital.base import HospitalEmulator, Values, thinned
from qtvlive.sources.hospital.philips import Philips
from qtvlive.sources.hospital.philips_wire import Cursor, DataMessage

Attributes = list[tuple[int, bytes]]

# Code, samples in a period, bits, unit, and the lowest and highest value in thousandths and in counts.
_ECG = 0, 128, 14, wire.MILLIVOLT, (-40960, 40955), (0, 16383)
_WAVES = (
    (0x4A14, 32, 13, wire.MMHG, (-40_000, 520_000), (160, 9120)),
    (0x4BB4, 32, 12, 0x200, (-10_000, 10_000), (0, 4095)),
    (0x5000, 16, 12, 0x200, (-10_000, 10_000), (0, 4095)),
)
_SATURATED = 0x8008


class PhilipsEmulator(HospitalEmulator):
    """Tests may change its public attributes while it runs."""

    decoder = Philips
    fs, period = 500.0, 128

    def __init__(self) -> None:
        super().__init__()
        self.lead_codes, self.patient, self.filter, self.is_demo = [0x102, 0x143, 0x101], "SIMULATED", 0x80, True
        self._frames, self._is_associated = wire.SerialFrames(), False
        self._wave_list: list[int] = []
        self._polls: dict[int, tuple[int, int]] = {}  # by class: the invoke id, and the period in which it ends
        self._heard = 0  # the period of the last request

    def hear(self, data: bytes) -> bytes:
        replies: list[bytes] = []
        for message in self._frames.feed(data):
            with suppress(struct.error):
                replies += self._reply(message)
        return b"".join(map(wire.framed, replies))

    def _reply(self, message: bytes) -> Iterator[bytes]:
        self._heard = self.taken
        if message[0] == wire.RELEASE and self._is_associated:
            self._end_association()
            yield bytes([wire.RELEASED, 0])
        elif message[0] == wire.REQUEST and not self._is_associated:
            self._is_associated = True
            yield bytes([wire.ACCEPTED]) + message[1:]
            event = struct.pack(">IH", 0, wire.MDS_CREATED) + wire.sized(wire.MDS + wire.attribute_list(self._mode()))
            yield wire.data_message(wire.INVOKE, 1, wire.EVENT, wire.MDS + event)
        elif message[0] == wire.DATA and self._is_associated:
            yield from self._obey(DataMessage.of(message))

    def _obey(self, message: DataMessage) -> Iterator[bytes]:
        _, invoke_id, command, body = message
        if command == wire.SET:
            body.take("18x")
            self._wave_list = [each.take("2xH")[0] for each in Cursor(body.sized()).items()]
        elif command == wire.ACTION:
            action, of = body.take("10xH6xH2x")
            if action == wire.EXTENDED_POLL:
                lasting = int.from_bytes(body.attributes().get(0xF13E, b"")) // wire.PERIOD_TICKS
                self._polls[of], self.streaming = (invoke_id, self.taken + lasting), True
            else:
                patient = [(wire.PATIENT_STATE, b"\0\2"), (wire.PATIENT_ID, _text(self.patient))]
                yield self._result(invoke_id, of, [patient if of == wire.PATIENT else self._mode()], wire.SINGLE_POLL)

    def _end_association(self) -> None:
        self._is_associated, self.streaming, self._polls = False, False, {}

    def _mode(self) -> Attributes:
        return [(wire.MDS_MODE, (wire.DEMO_MODE if self.is_demo else 0x4000).to_bytes(2))]

    def encode(self, leads: Values, waves: Values) -> bytes:
        if (self.taken - self._heard) * self.period > 10 * self.fs:
            self._end_association()
            return wire.framed(bytes([wire.ABORT, 0]))
        results = {wire.WAVES: list(self._waves(leads, waves))}
        if self.taken % 4 == 0:
            theirs = self.theirs()
            rate = struct.pack(">HHH", 0x4182, self._state(theirs.hr_bpm is None), 0xAA0) + _number(theirs.hr_bpm or 0)
            alerts = [
                struct.pack(">4H6xH", 0, 40, 256, 0, 516) + wire.sized(bytes(10) + _text(x)) for x in theirs.alarms
            ]
            results |= {
                wire.ALERTS: [[(wire.PATIENT_ALERTS, wire.listed(alerts))]],
                wire.NUMERICS: [[(wire.NUMBER, rate)]],
            }
        polled = (of for of in results if self.taken <= self._polls.get(of, (0, -1))[1])
        return b"".join(wire.framed(self._result(self._polls[of][0], of, results[of])) for of in polled)

    def _waves(self, leads: Values, waves: Values) -> Iterator[Attributes]:
        named = list(zip(self.lead_codes, leads, strict=False))
        objects = [(_ECG, [(code, lead) for code, lead in named if code in self._wave_list])]
        if wire.COMPOUND_ECG in self._wave_list:
            objects = [(_ECG, [(code, lead.reshape(-1, 2).mean(axis=1)) for code, lead in named])]
        objects += [
            (form, [(form[0], thinned(wave, form[1]))] * bool(form[0] in self._wave_list and np.isfinite(wave).any()))
            for form, wave in zip(_WAVES, waves, strict=True)
        ]
        for place, ((code, count, bits, unit, ends, raw), blocks) in enumerate(objects):
            encoded = []
            for own_code, values in blocks:
                counts = np.nan_to_num(np.rint(np.interp(1000 * values, ends, raw)), nan=0 if code else _SATURATED)
                state = self._state(bool(np.isnan(values).any() if code else np.isnan(values).all()))
                encoded.append(struct.pack(">HH", own_code, state) + wire.sized(counts.astype(">u2").tobytes()))
            found = [(wire.BLOCK, each) for each in encoded] if code else [(wire.COMPOUND, wire.listed(encoded))]
            if self.taken % (4 * len(objects)) == 4 * place:
                scale = b"".join(_number(end, -3) for end in ends) + struct.pack(">HH", *raw)
                found += [(wire.SCALE, scale), (wire.UNIT, unit.to_bytes(2)), (wire.WAVE_MODE, self.filter.to_bytes(2))]
                found += [(wire.FORMAT, struct.pack(">HBBH", count, 16, bits + bool(code), 0x3000))]
            yield found

    def _state(self, is_invalid: bool) -> int:
        return 0x8000 * is_invalid | wire.DEMO_STATE * self.is_demo

    def _result(self, invoke_id: int, of: int, objects: list[Attributes], action: int = wire.EXTENDED_POLL) -> bytes:
        listed = wire.listed([n.to_bytes(2) + wire.attribute_list(each) for n, each in enumerate(objects, 1)])
        result = struct.pack(">I8sHHH", self.taken * wire.PERIOD_TICKS % 2**32, b"\xff" * 8, 1, of, 0)
        result = bytes(4 if action == wire.EXTENDED_POLL else 2) + result + wire.listed([bytes(2) + listed])
        return wire.data_message(
            wire.RESULT, invoke_id, wire.ACTION, wire.MDS + action.to_bytes(2) + wire.sized(result)
        )


def _number(mantissa: float, exponent: int = 0) -> bytes:
    return struct.pack(">b", exponent) + round(mantissa).to_bytes(3, signed=True)


def _text(text: str) -> bytes:
    return wire.sized(f"{text}\0".encode("utf-16-be"))
