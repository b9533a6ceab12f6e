"""Vital Recorder's files. Of their packets only devices and waves are read, so no text about the patient is.

Tracks lie in any order, and a packed file holds each in one piece. So the stream is unpacked once, and the waves that
may be needed go into temporary files, from which any span can be read.
"""

import gzip
import io
import math
import struct
import tempfile
import zlib
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from heapq import merge
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import (
    BLOCK_VALUES,
    BREAK_S,
    LONGEST_GAP_S,
    Piece,
    Samples,
    Signal,
    SignalFile,
    blame_file,
    check_signal_count,
)
from qtvlive.sources.leads import is_named_as_ecg
from qtvlive.sources.waves import wave_kind
from qtvlive.spans import true_runs
from qtvlive.stream import Gap

_FORM = "a Vital Recorder file"
_TRACK, _RECORD, _DEVICE = 0, 1, 9
_WAVE, _ECG_ROLE, _PACKED_AT = 1, 1, 26
_TYPES = dict(enumerate(map(np.dtype, ("<f4", "<f8", "i1", "u1", "<i2", "<u2", "<i4", "<u4")), 1))
_PACKET, _RECORD_HEAD, _SCALE = struct.Struct("<BI"), struct.Struct("<HdH"), struct.Struct("<12xfddBI")
_CHUNK_BYTES = 1 << 17  # more than the head of any record
_RATES_HZ, _LATEST_UTC = (0.01, 1e6), 2.0**33
_PHILIPS_ECG = "u2", 0.005, -40.96  # its type, gain and offset
_JITTER_S, _HOLD_UP_S, _DRIFT_TOLD_S = 0.25, 3.0, 1.0
_NAME_CHARACTERS = 60


def open_file(path: Path) -> SignalFile:
    return _VitalFile(path)


class _Coding(NamedTuple):
    type: np.dtype[np.generic]
    gain: float
    offset: float


class _Track:
    """One wave, as runs of samples that follow each other. Within a run, time comes from their count alone."""

    def __init__(self, signal: Signal, device: int, fs: float, coding: _Coding, is_packed: bool) -> None:
        self.signal, self.device, self.fs, self.coding, self._is_packed = signal, device, fs, coding, is_packed
        self.spool: IO[bytes] | None = None  # of 32-bit floats
        self.starts, self.firsts = array("d"), array("q")  # of each run: its UTC, and its place in the spool
        self.count = self.breaks = 0
        self.drift_s = 0.0
        self._raw = bytearray()
        self._last_utc = self._last_s = self._moved_s = 0.0

    def end_of(self, run: int) -> int:
        return self.firsts[run + 1] if run + 1 < len(self.firsts) else self.count

    def place(self, utc: float, count: int) -> bool:
        """Say where the next samples belong. False if they repeat the last."""
        jump_s = utc - self._last_utc - self._last_s
        slack_s = max(1.5 / self.fs, min(self._last_s / 2, _JITTER_S))  # less than a record that is lost
        if not self.count:
            self._begin(utc)
        elif utc == self._last_utc:
            return False
        elif abs(jump_s) <= slack_s:
            self.drift_s = max(self.drift_s, abs(utc + self._moved_s - self._counted_to(-1)))
        elif self._was_held_up(utc, jump_s, slack_s):
            del self.starts[-1], self.firsts[-1]
        elif -2 * _JITTER_S <= jump_s < 0:  # the last record was stamped late, and this one early
            pass
        elif 0 < jump_s <= LONGEST_GAP_S:
            self._begin(max(utc + self._moved_s, self._counted_to(-1) + 2 / self.fs))
        else:
            self._begin(self._counted_to(-1) + BREAK_S)
            self._moved_s, self.breaks = self.starts[-1] - utc, self.breaks + 1
        self._last_utc, self._last_s = utc, count / self.fs
        return True

    def _was_held_up(self, utc: float, jump_s: float, slack_s: float) -> bool:
        """The last gap was none if the times soon come back to where the count has them."""
        if jump_s > 0 or len(self.starts) < 2 or self.count - self.firsts[-1] > _HOLD_UP_S * self.fs:
            return False
        return abs(utc + self._moved_s - self._counted_to(-2)) <= slack_s

    def _counted_to(self, run: int) -> float:
        return self.starts[run] + (self.count - self.firsts[run]) / self.fs

    def _begin(self, utc: float) -> None:
        self.starts.append(utc)
        self.firsts.append(self.count)

    def add(self, data: bytes) -> None:
        """Whole samples."""
        self.count += len(data) // self.coding.type.itemsize
        if self.spool:
            self._raw += data
            if len(self._raw) >= _CHUNK_BYTES:
                self.flush()

    def flush(self) -> None:
        (kind, gain, offset), raw, self._raw = self.coding, self._raw, bytearray()
        with np.errstate(all="ignore"):
            values = counts = np.frombuffer(raw, kind).astype(np.float64)
            if kind.kind != "f":  # the maker's own reader leaves floats as they are
                values = counts * gain + offset
            if kind.kind != "f" and self._is_packed:
                limits = np.iinfo(kind.str)
                values[counts == (limits.min or limits.max)] = np.nan
            if self.signal.is_ecg and (kind.str[1:], round(gain, 6), round(offset, 2)) == _PHILIPS_ECG:
                values[counts >= 2**14] = np.nan  # a marker, which has no voltage
            if self.spool:
                self.spool.write(np.where(np.abs(values) < 1e30, values, np.nan).astype(np.float32).tobytes())

    def held(self, origin_utc: float, start: int, stop: int, fs: float) -> Samples:
        """Its value at each of these samples of a timeline with this origin and rate."""
        assert self.spool
        values, share = np.full(stop - start, np.nan), self.fs / fs
        near = (bisect_right(self.starts, origin_utc + at / fs) for at in (start - 1, stop + 1))
        for run in range(max(0, next(near) - 1), next(near)):
            begins, size = round((self.starts[run] - origin_utc) * fs), self.end_of(run) - self.firsts[run]
            first, end = max(start, begins), min(stop, begins + math.ceil(size / share))
            if first < end:
                own = np.minimum((np.arange(first - begins, end - begins) * share).astype(np.int64), size - 1)
                self.spool.seek(4 * (self.firsts[run] + int(own[0])))
                stored = np.frombuffer(self.spool.read(4 * int(own[-1] - own[0] + 1)), np.float32)
                values[first - start : end - start] = stored[own - own[0]]
        return values

    def spans(self, origin_utc: float) -> Iterator[tuple[int, int]]:
        for run, utc in enumerate(self.starts):
            yield (first := round((utc - origin_utc) * self.fs)), first + self.end_of(run) - self.firsts[run]


class _Unzipped(io.RawIOBase):
    """All that can be unpacked of a gzip stream, which then simply ends."""

    def __init__(self, file: IO[bytes]) -> None:
        self._zipped, self.is_damaged = gzip.GzipFile(fileobj=file), False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        try:
            return 0 if self.is_damaged else self._zipped.readinto1(buffer)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            self.is_damaged = True
            return 0


def _texts(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    """And the place after them."""
    texts = []
    for _ in range(count):
        size = int.from_bytes(data[at : at + 4], "little")
        texts.append(data[at + 4 : at + 4 + size].decode(errors="replace").strip()[:_NAME_CHARACTERS])
        at += 4 + size
    return texts, at


class _VitalFile(SignalFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.seeks = True
        try:
            self._unpack(lambda signal: signal.is_ecg or wave_kind(signal.name) is not None)
            if not self._tracks:
                raise InputError(f"{path} holds no wave with samples; choose a file in which the ECG was recorded")
        except BaseException:
            self.close()
            raise
        has_several = len({track.device for track in self._tracks}) > 1
        for track in self._tracks:
            device = self._devices.get(track.device, "") if has_several else ""
            self.signals.append(replace(track.signal, name=f"{device}/{track.signal.name}".lstrip("/")))

    def _unpack(self, is_needed: Callable[[Signal], bool]) -> None:
        self._is_needed, self._is_damaged = is_needed, False
        self._known: dict[tuple[int, Signal], _Track] = {}
        self._by_id: dict[int, _Track | None] = {}
        self._devices: dict[int, str] = {}
        with blame_file(self.path, _FORM), self.path.open("rb") as file:
            stream = io.BufferedReader(unzipped := _Unzipped(file), _CHUNK_BYTES)
            if len(head := stream.read(10)) < 10 or head[:4] != b"VITA":
                raise ValueError("it does not begin as one")
            self._is_packed = any(stream.read(int.from_bytes(head[8:], "little"))[_PACKED_AT:][:1])
            while head := stream.read(_PACKET.size):
                try:
                    self._take_packet(stream, *_PACKET.unpack(head))
                except struct.error:
                    self._is_damaged = True
            self._tracks = [track for track in self._known.values() if track.count]
            for track in self._tracks:
                track.flush()
        if self._is_damaged or unzipped.is_damaged:
            self.notes.append("the file is cut short or damaged; what could be read of it is used")

    def _take_packet(self, stream: IO[bytes], kind: int, size: int) -> None:
        data = stream.read(min(size, _CHUNK_BYTES))
        left, track, wanted = size - len(data), None, 0
        try:
            if kind == _RECORD:
                head, utc, number = _RECORD_HEAD.unpack_from(data)
                if track := self._by_id.get(number):
                    count, width = struct.unpack_from("<I", data, 2 + head)[0], track.coding.type.itemsize
                    data = data[6 + head :]
                    if not (0 < utc < _LATEST_UTC and count * width <= len(data) + left):
                        self._is_damaged = True
                    elif count and len(data) >= width and track.place(utc, count):
                        wanted = count * width
            elif kind == _TRACK:
                self._describe(data)
            elif kind == _DEVICE and len(self._devices) < _CHUNK_BYTES:
                self._devices[struct.unpack_from("<I", data)[0]] = _texts(data, 4, 1)[0][0]
        except struct.error:
            self._is_damaged = True
        while True:
            if track and wanted:
                whole = min(wanted, len(data) - len(data) % track.coding.type.itemsize)
                track.add(data[:whole])
                data, wanted = data[whole:], wanted - whole
            if not left or not (more := stream.read(min(left, _CHUNK_BYTES))):
                break
            data, left = data + more if wanted else b"", left - len(more)
        self._is_damaged |= left > 0

    def _describe(self, data: bytes) -> None:
        """A track that is described again goes on, unless its name, unit or rate has changed."""
        number, kind, form = struct.unpack_from("<HBB", data)
        (name, unit), at = _texts(data, 4, 2)
        fs, gain, offset, role, device = _SCALE.unpack(data[at : at + _SCALE.size].ljust(_SCALE.size, b"\0"))
        self._by_id[number] = None
        if kind != _WAVE or form not in _TYPES or not _RATES_HZ[0] < fs < _RATES_HZ[1]:
            return
        if _TYPES[form].kind != "f" and not (gain and math.isfinite(gain + offset)):
            gain, offset, unit = 1.0, 0.0, ""
        signal = Signal(name or f"track {number}", fs, unit, is_ecg=role == _ECG_ROLE or is_named_as_ecg(name))
        coding = _Coding(_TYPES[form], gain, offset)
        if (device, signal) not in self._known:
            check_signal_count(len(self._known) + 1, self.path)
            self._known[device, signal] = track = _Track(signal, device, fs, coding, self._is_packed)
            if self._is_needed(signal):
                track.spool = self.held.enter_context(tempfile.TemporaryFile(prefix="qtvlive-"))  # noqa: SIM115
        self._by_id[number] = track = self._known[device, signal]
        track.flush()
        track.coding = coding

    def default_leads(self) -> list[int]:
        """Each device has a clock of its own, so they are those of the one that recorded the most ECG."""
        ecgs, seconds = [at for at, track in enumerate(self._tracks) if track.signal.is_ecg], Counter[int]()
        for track in (self._tracks[at] for at in ecgs):
            seconds[track.device] = max(seconds[track.device], round(track.count / track.fs))
        return [at for at in ecgs if self._tracks[at].device == seconds.most_common(1)[0][0]]

    def _spooled(self, leads: Sequence[int]) -> list[_Track]:
        if not all(self._tracks[lead].spool for lead in leads):
            needed = [track.signal for at, track in enumerate(self._tracks) if track.spool or at in leads]
            before = [track.signal for track in self._tracks]
            self.held.close()
            self._unpack(needed.__contains__)
            if [track.signal for track in self._tracks] != before:
                raise InputError(f"{self.path} has changed while it was read; copy it, and read the copy")
        return [self._tracks[lead] for lead in leads]

    def select(self, leads: Sequence[int]) -> list[Signal]:
        tracks = self._spooled(leads)
        self._origin_utc = min(track.starts[0] for track in tracks)
        self.start_time = datetime.fromtimestamp(round(self._origin_utc, 3), UTC)
        if breaks := max(track.breaks for track in tracks):
            self.notes.append(
                f"in {breaks} place(s) the file's time goes back or leaps by over a day: "
                f"a gap of {BREAK_S:g} s is put there, so later times differ from the file's own"
            )
        if (drift_s := max(track.drift_s for track in tracks)) > _DRIFT_TOLD_S:
            self.notes.append(
                f"times are counted from the samples, and differ from the file's own by up to {drift_s:.0f} s"
            )
        length = max(end for track in tracks for _, end in track.spans(self._origin_utc))
        return [replace(self.signals[lead], length=length) for lead in leads]

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        tracks, count = self._spooled(leads), len(self.without_waves(leads))
        step, fs = max(1, (self.block_values or BLOCK_VALUES) // len(leads)), tracks[0].fs
        for first, end in merge(*(track.spans(self._origin_utc) for track in tracks[:count] if track.fs == fs)):
            if first > start:
                yield Gap(first - start)
            for at in range(max(first, start), end, step):
                with blame_file(self.path, _FORM):
                    block = np.column_stack(
                        [each.held(self._origin_utc, at, min(at + step, end), fs) for each in tracks]
                    )
                yield from _without_fillers(block, count) if self._is_packed else [block]
            start = max(start, end)


def _without_fillers(block: Samples, leads: int) -> Iterator[Piece]:
    """Packing has filled the gaps, which must not pass for loose electrodes."""
    at = 0
    for first, end in true_runs(np.asarray(np.isnan(block[:, :leads]).all(axis=1))):
        if at < first:
            yield block[at:first]
        yield Gap(end - first)
        at = end
    if at < len(block):
        yield block[at:]
