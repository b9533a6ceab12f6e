"""GE S/5 and CARESCAPE, by the Datex-Ohmeda record interface. All is little-endian."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital.base import (
    HospitalDecoder,
    HospitalEmulator,
    Kind,
    Said,
    Unstuffer,
    Values,
    WaveRun,
    stuffed,
    thinned,
    waves_at,
)
from qtvlive.stream import ALARMS_UNKNOWN, Theirs

_NUMERICS, _WAVES, _ALARMS = 0, 1, 4
_HEADER, _LONGEST = struct.Struct("<HB3xI4xH24s"), 1490
_ECGS, _PRESSURES, _PLETH, _RESPIRATION = (1, 2, 3), (4, 5, 6, 7), 8, 15
_FORMS: dict[int, tuple[Kind, float, float]] = dict.fromkeys(_ECGS, ("ecg", 300, 0.001))  # with the rate and the step
_FORMS |= dict.fromkeys(_PRESSURES, ("pressure", 100, 0.01))
_FORMS |= {_PLETH: ("pleth", 100, 0.01), _RESPIRATION: ("respiration", 25, 0.01)}
_LEADS = dict(enumerate(("I", "II", "III", "aVR", "aVL", "aVF", "V"), 1))
_ARTERIAL = {1: "ART", 8: "ABP"}
_GAP, _PACER, _CHANNEL_OFF = 0x1, 0x4, 0x8
_FIRST_CODE, _INVALID = -32000, -32767
_NUMERICS_EVERY_S, _ASK_AGAIN_S = 5, 2.0
_MOST_HELD = 100  # records


def framed(main_type: int, subrecords: Sequence[tuple[int, bytes]], number: int = 0, sent_s: int = 0) -> bytes:
    body, places = b"", b""
    for kind, data in subrecords:
        body, places = body + data, places + struct.pack("<HB", len(body), kind)
    record = _HEADER.pack(_HEADER.size + len(body), number % 256, sent_s, main_type, places + b"\0\0\xff") + body
    return b"\x7e" + stuffed(record + bytes([sum(record) % 256]), b"\x7e") + b"\x7e"


def _wave_request(kinds: Sequence[int], *, stop: bool = False) -> bytes:
    return framed(_WAVES, [(0, struct.pack("<HH28s", stop, 0, bytes([*kinds, 0xFF])))])


def _numerics_request(every_s: int) -> bytes:
    return framed(_NUMERICS, [(0, struct.pack("<BhIH", 1, every_s, 0, 0))])


def _alarms_request(how: int) -> bytes:
    return framed(_ALARMS, [(0, struct.pack("<H10x", how))])


class GeRecords:
    def __init__(self) -> None:
        self._frames = Unstuffer(b"\x7e", b"\x7e", _LONGEST)

    def feed(self, data: bytes) -> Iterator[tuple[int, int, int, list[tuple[int, bytes]]]]:
        """The main type, number, time and subrecords of each record whose length fits too, as the checksum is weak."""
        for frame in self._frames.feed(data):
            if len(record := frame[:-1]) < _HEADER.size or sum(record) % 256 != frame[-1]:
                continue
            length, number, sent_s, main_type, listed = _HEADER.unpack_from(record)
            places = list(struct.iter_unpack("<HB", listed))
            places = places[: [*(kind for _, kind in places), 0xFF].index(0xFF)]
            if length == len(record):
                yield main_type, number, sent_s, [(kind, record[_HEADER.size + at :]) for at, kind in places]


class Ge(HospitalDecoder):
    name = "ge"
    title = "GE S/5 and CARESCAPE"
    bauds = (19200, 115200)
    parity, counts_losses = "E", False
    stop_command = _wave_request([], stop=True) + _numerics_request(0) + _alarms_request(3)
    waves = waves_at(100, 100, 25)
    advice = (
        "check that the cable is a null-modem one with RTS and CTS, in the monitor's computer interface; "
        "a CARESCAPE needs a USB adapter that its software version knows"
    )
    remarks = ("a GE monitor tells neither a change of patient, nor its filter, nor that it is in demo mode",)

    def __init__(self, options: SourceOptions, baud: int = 0) -> None:
        super().__init__(options, baud)
        self._records = GeRecords()
        self._labels: dict[int, int] | None = None  # by wave type, once numerics have come
        self._held: list[tuple[int, int, WaveRun]] = []  # until then, with their type and label word
        self._time_s = 0.0
        self._number: int | None = None  # of the last record of waves
        self._others: list[int] = []  # the numbers of the records since
        self._theirs = Theirs(alarms=ALARMS_UNKNOWN)
        self._sent_s = 0  # by the last record of waves
        self._asked: tuple[float, list[int]] = (-math.inf, [])
        self._has_ecg = False  # since it last looked

    def requests(self, now_s: float) -> bytes:
        """Older monitors silently drop what exceeds 600 samples a second, so the ECG comes first."""
        if now_s < self._asked[0] + _ASK_AGAIN_S:
            return b""
        arterial = [kind for kind in _PRESSURES if (self._labels or {}).get(kind) in _ARTERIAL][:1]
        kinds = [*self._ecgs(), *arterial, _PLETH, _RESPIRATION]
        is_well, self._has_ecg = self._has_ecg and kinds == self._asked[1], False
        self._asked = now_s, kinds
        numerics = _numerics_request(_NUMERICS_EVERY_S) + _alarms_request(2)
        return b"" if is_well else numerics + _wave_request(kinds)

    def _ecgs(self) -> list[int]:
        """The channels that have the leads asked for; or all, until their names tell."""
        labels, found = self._labels or {}, set[int]()
        for wanted in self.options.leads or ("1",):
            named = [kind for kind in _ECGS if _LEADS.get(labels.get(kind, 0), "").casefold() == wanted.casefold()]
            found.update(_ECGS[: int(wanted)] if wanted.isdecimal() else named[:1] or _ECGS)
        return sorted(found)

    def feed(self, data: bytes) -> list[Said]:
        said: list[Said] = []
        for main_type, number, sent_s, subrecords in self._records.feed(data):
            self.has_answered |= any(kind for kind, _ in subrecords)  # a request, which an echo brings back, has none
            with suppress(struct.error, ValueError):
                if main_type == _WAVES:
                    self._take_waves(number, sent_s, subrecords)
                else:
                    self._others = [*self._others[-255:], number]
                    said += (x for kind, own in subrecords if kind == 1 for x in self._state(main_type, own))
            if self._held and (self._labels is not None or self._is_long_held):
                said += self.finish()
        return said

    @property
    def _is_long_held(self) -> bool:
        return self._time_s > _NUMERICS_EVERY_S + 1 or len(self._held) > _MOST_HELD

    def finish(self) -> list[Said]:
        """The numerics name the waves. Failing those, the label word does, which the guide calls reserved."""
        runs: list[Said] = []
        for kind, word, run in self._held:
            labels = self._labels or {kind: word}
            label, is_twin = labels.get(kind, 0), labels.get(kind) in map(labels.get, _ECGS[: kind - 1])
            if run.kind == "ecg":
                runs.append(run._replace(name=_LEADS[label] if label in _LEADS and not is_twin else f"ECG{kind}"))
            elif run.kind != "pressure" or label in _ARTERIAL:
                runs.append(run._replace(name=_ARTERIAL[label] if run.kind == "pressure" else run.kind))
        self._held = []
        return runs

    def _take_waves(self, number: int, sent_s: int, subrecords: list[tuple[int, bytes]]) -> None:
        """A record has no time finer than a second, so time is kept by counting samples."""
        waves = []
        for kind, data in sorted(each for each in subrecords if each[0] in _FORMS):
            count, status, word = struct.unpack_from("<hHH", data)
            waves += [(kind, status, word, np.frombuffer(data, "<i2", count, 6))] if count > 0 else []
        if not waves:
            return
        length_s = len(waves[0][3]) / _FORMS[waves[0][0]][1]
        lost_s, by_clock_s = length_s * self._missed(number, bool(waves[0][1] & _GAP)), sent_s - self._sent_s - length_s
        start_s, self._sent_s = self._time_s + (by_clock_s if lost_s and by_clock_s > lost_s + 1.5 else lost_s), sent_s
        self._time_s, self._has_ecg = start_s + length_s, self._has_ecg or waves[0][0] in _ECGS
        for kind, status, word, raw in waves:
            what, fs, step = _FORMS[kind]
            values = np.where((raw <= _FIRST_CODE) | bool(what == "ecg" and status & _CHANNEL_OFF), np.nan, raw * step)
            paced = _steepest(values) if what == "ecg" and status & _PACER else None
            self._held.append((kind, word, WaveRun("", what, fs, start_s, self._time_s, values, paced)))

    def _missed(self, number: int, has_gap_bit: bool) -> int:
        """Records are numbered for each main type, for all together, or not at all."""
        last, others, self._number, self._others = self._number, self._others, number, []
        if last is None:
            return 0
        skipped = [(last + step) % 256 for step in range(1, (number - last) % 256)]
        return max(0 if skipped == others else len(skipped), has_gap_bit)

    def _state(self, main_type: int, data: bytes) -> Iterator[Theirs]:
        if main_type == _ALARMS:
            entries = struct.iter_unpack("<80s2xH14x", data[10:500])
            texts = (text.partition(b"\0")[0].decode("latin-1").strip() for text, priority in entries if priority)
            self._theirs = Theirs(self._theirs.hr_bpm, alarms=tuple(filter(None, texts)))
            yield self._theirs
        elif main_type == _NUMERICS and not struct.unpack_from("<H", data, 276)[0] & 0xF00:
            status, leads, hr_bpm = struct.unpack_from("<IHh", data, 4)
            self._labels = {kind: leads >> 4 * (3 - kind) & 0xF for kind in _ECGS}
            self._labels |= {kind: struct.unpack_from("<H", data, 24 + 14 * n)[0] for n, kind in enumerate(_PRESSURES)}
            self.obstacle = "" if status & 1 else "it has no ECG module"
            self._theirs = Theirs(float(hr_bpm) if hr_bpm > _FIRST_CODE else None, alarms=self._theirs.alarms)
            yield self._theirs


def _steepest(values: Values) -> np.typing.NDArray[np.bool_]:
    """The monitor says only that the block has a pace pulse, so its place is a guess."""
    return np.arange(len(values)) == int(np.abs(np.nan_to_num(np.diff(values, prepend=values[0]))).argmax())  # type: ignore[no-any-return]


class GeEmulator(HospitalEmulator):
    decoder = Ge
    fs, period = 300.0, 60

    def __init__(self) -> None:
        super().__init__()
        self.lead_labels = [2, 7, 1]
        self._records, self._asked, self._is_new = GeRecords(), list[int](), True
        self._numerics_at: int | None = None  # the period in which they are due

    def hear(self, data: bytes) -> bytes:
        for main_type, _, _, subrecords in self._records.feed(data):
            request = subrecords[0][1] if subrecords else b""
            if main_type == _WAVES:
                self._asked = list(request[4:].partition(b"\xff")[0]) * (request[:2] == b"\0\0")
                self._is_new, self.streaming = self._is_new or not self.streaming, bool(self._asked)
            elif main_type == _NUMERICS:
                self._numerics_at = self.taken if any(request[1:3]) else None
        return b""

    def encode(self, leads: Values, waves: Values) -> bytes:
        present = dict(zip(_ECGS, leads, strict=False)) | dict(zip((4, _PLETH, _RESPIRATION), waves, strict=True))
        subrecords, room = [], 600.0
        for kind in self._asked:
            if kind in present and (room := room - _FORMS[kind][1]) >= 0:
                values = thinned(present[kind], round(self.period * _FORMS[kind][1] / self.fs)) / _FORMS[kind][2]
                counts = np.nan_to_num(np.clip(np.rint(values), _FIRST_CODE + 1, 32767), nan=_INVALID).astype("<i2")
                subrecords.append((kind, struct.pack("<hHH", len(counts), self._is_new, 0) + counts.tobytes()))
        self._is_new = False
        return self._state(bool(np.isfinite(waves[0]).any())) + framed(_WAVES, subrecords, self.taken)

    def _state(self, has_pressure: bool) -> bytes:
        if self._numerics_at is None or self.taken < self._numerics_at:
            return b""
        self._numerics_at, theirs = self.taken + round(_NUMERICS_EVERY_S * self.fs / self.period), self.theirs()
        leads = sum(label << 4 * (2 - place) for place, label in enumerate(self.lead_labels))
        numerics = struct.pack("<4xIHh12xH252x", 3, leads, int(theirs.hr_bpm or _INVALID), has_pressure)
        alarms = bytes(10) + b"".join(struct.pack("<80s2xH14x", text.encode(), 2) for text in theirs.alarms)
        return framed(_NUMERICS, [(1, numerics)]) + framed(_ALARMS, [(1, alarms.ljust(500, b"\0"))])
