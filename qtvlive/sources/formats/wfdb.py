"""WFDB records, of one segment or many, through the wfdb library."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from qtvlive.decoding import decoded
from qtvlive.errors import InputError
from qtvlive.sources.formats.base import (
    BLOCK_VALUES,
    Piece,
    Samples,
    Signal,
    SignalFile,
    blame_file,
    check_signal_count,
    side_by_side,
    skip_samples,
)
from qtvlive.sources.leads import is_named_as_ecg, is_named_as_lead_off, is_named_as_other, mv_per
from qtvlive.stream import UNKNOWN_DATE, Gap, Notice
from qtvlive.text import clock_seconds, clock_text

MAX_HEADER_BYTES = 4_000_000
MANY_SIGNALS = 16  # more than any ECG has, so the names must say which they are
_RAIL_CHECK_FRAMES = 1 << 16
_NO_SEGMENT = "~"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?(?=[(/]|$)")
_CHECKSUM_MODULUS = 1 << 16

# Bits of a sample, and bytes that it takes in the file (None: compressed).
_STORAGE: dict[str, tuple[int, float | None]] = {
    **{"16": (16, 2), "61": (16, 2), "160": (16, 2), "24": (24, 3), "32": (32, 4), "80": (8, 1), "8": (32, 1)},
    **{"212": (12, 3 / 2), "310": (10, 4 / 3), "311": (10, 4 / 3)},
    **{"508": (8, None), "516": (16, None), "524": (24, None)},
}


def open_file(path: Path) -> SignalFile:
    lines = _header_lines(path)
    # A slash and a number count the segments, unless a folder went into the name, as in mitdb/100.
    is_segmented = re.search(r"/\d+$", lines[0][0]) and not any(len(line) > 2 or "." in line[0] for line in lines[1:])
    file = _Segmented(path, lines) if is_segmented else _Record(path, lines)
    file.start_time = _start_time(*lines[0][4:6])
    return file


def _start_time(clock: str = "", day: str = "") -> datetime | None:
    """Many Holter records give only the time of day. Midnight with no date stands for none."""
    seconds = clock_seconds(clock) if ":" in clock else None
    if seconds is None or seconds >= 86_400:
        return None
    try:
        midnight = datetime.strptime(day, "%d/%m/%Y")
    except ValueError:
        return datetime.combine(UNKNOWN_DATE, time()) + timedelta(seconds=seconds) if seconds else None
    return midnight + timedelta(seconds=seconds)


def frame_rate(path: Path) -> float:
    """The frames per second in a header, which is what annotations count."""
    with blame_file(path, "a WFDB header"):
        return float(_header_lines(path)[0][2].partition("/")[0])


def _header_lines(path: Path) -> list[list[str]]:
    """The header's fields, without comments."""
    with blame_file(path, "a WFDB header"), path.open("rb") as file:
        data = file.read(MAX_HEADER_BYTES + 1)
    if len(data) > MAX_HEADER_BYTES:
        raise InputError(f"{path} is over {MAX_HEADER_BYTES // 10**6} MB, too large for a WFDB header; check the file")
    text = re.sub("[µμ]", "u", decoded(data))  # the library would drop the micro sign and read volts
    lines = [line.split() for line in text.splitlines()]
    lines = [fields for fields in lines if fields and not fields[0].startswith("#")]
    if not lines or len(lines[0]) < 2 or not lines[0][1].isdecimal():
        raise InputError(f"{path} is not a WFDB header: it has no record line; check the file")
    check_signal_count(count := int(lines[0][1]), path)
    for index, fields in enumerate(lines):  # the rate and the gains, which the library misreads as 3.6e2 or 2.0E+02
        if len(fields) > 2 and (number := _NUMBER.match(fields[2])):
            fields[2] = f"{Decimal(number[0]):f}{fields[2][number.end() :]}"
        elif len(fields) > 2 and 0 < index <= count:
            raise InputError(f'{path} gives "{fields[2][:20]}" as a gain; correct that line')
    if len(lines[0]) > 2 and not re.fullmatch(r"\d+\.?\d*(/.*)?", lines[0][2]):
        raise InputError(f'{path} gives "{lines[0][2][:20]}" as its sampling rate; correct its first line')
    return lines


def _is_ecg(signal: Signal, among: int) -> bool:
    if is_named_as_ecg(signal.name):
        return True
    return among <= MANY_SIGNALS and mv_per(signal.unit or "mV") is not None and not is_named_as_other(signal.name)


class _WfdbFile(SignalFile):
    def default_leads(self) -> list[int]:
        return [index for index, signal in enumerate(self.signals) if _is_ecg(signal, len(self.signals))]


class _Record(_WfdbFile):
    """The library reads a tidied copy of the header, as it rejects real ones for their date or file names."""

    def __init__(self, path: Path, lines: list[list[str]]) -> None:
        super().__init__(path)
        count = int(lines[0][1])
        if count == 0:
            raise InputError(f"{path} is a record without signals; choose one that has an ECG")
        if len(lines) <= count or any(len(fields) < 2 for fields in lines[1 : count + 1]):
            raise InputError(f"{path} announces {count} signals but does not describe them all; copy it again")
        self._lines = lines[: count + 1]
        self._spoilt_waves: set[int] = set()
        self._data_files = [fields[0] for fields in self._lines[1:]]
        self._folder = self.held.enter_context(tempfile.TemporaryDirectory(prefix="qtvlive-"))
        self._copy = str(Path(self._folder, "record"))
        try:
            self._write_header(lines[0][3:4])
            with blame_file(path, "a WFDB header"):
                self._header: Any = wfdb.rdheader(self._copy)
                self._frames: int = self._header.sig_len or 0
                self.signals = [self._describe(index) for index in range(count)]
                self.seeks = "8" not in self._header.fmt
        except BaseException:
            self.close()
            raise

    def _write_header(self, length: list[str]) -> None:
        lines = [["record", *self._lines[0][1:3], *length]]
        if length and len(self._lines[0]) == 2:
            lines[0].insert(2, "250")
        lines += [[self._alias(fields[0]), *fields[1:]] for fields in self._lines[1:]]
        Path(f"{self._copy}.hea").write_text("".join(" ".join(line) + "\n" for line in lines), encoding="utf-8")

    def is_stored(self, lead: int) -> bool:
        return self._data_files[lead] != _NO_SEGMENT

    def _alias(self, data_file: str) -> str:
        return f"data{self._data_files.index(data_file)}.dat"

    def _describe(self, index: int) -> Signal:
        fields, header = self._lines[index + 1], self._header
        gain_is_stated = len(fields) > 2 and float(re.split(r"[(/]", fields[2])[0]) != 0
        return Signal(
            name=" ".join(fields[8:]) or f"signal {index + 1}",
            fs=float(header.fs * header.samps_per_frame[index]) if len(self._lines[0]) > 2 else None,
            unit=header.units[index] if gain_is_stated else None,
        )

    def select(self, leads: Sequence[int]) -> list[Signal]:
        data_files = list(dict.fromkeys(self._data_files[lead] for lead in leads))
        stored = [frames for name in data_files if (frames := self._link(name)) is not None]
        if not stored and not self._frames:
            raise InputError(f"{self.path} does not give the length of its compressed signals; add it to line 1")
        frames = min([*stored, self._frames] if self._frames else stored)
        if frames == 0:
            raise InputError(f"{self.path.parent / data_files[0]} holds no samples; copy or fetch it again")
        if frames < self._frames:
            have, promised = (clock_text(count / self._header.fs) for count in (frames, self._frames))
            self.notes.append(f"{data_files[0]} is cut short: it holds {have} of the {promised} in its header")
        self._frames = frames
        self._write_header([str(frames)])
        first, _ = self._read_frames(leads, 0, min(frames, _RAIL_CHECK_FRAMES))
        return [
            replace(
                self.signals[lead],
                length=frames * self._header.samps_per_frame[lead],
                rails=self._rails(lead, first[:, column]),
            )
            for column, lead in enumerate(leads)
        ]

    def check_wave(self, leads: Sequence[int], wave: int) -> None:
        self._read_wave(wave, 0, 1)

    def _link(self, name: str, *, is_input: bool = True) -> int | None:
        """Put a data file beside the header's copy, and count its frames if it is not compressed."""
        data, header = _beside(self.path, name), self._header
        if not data.is_file():
            raise InputError(f"{self.path} needs {name}, which is not beside it; copy or fetch that file too")
        inside = [index for index, other in enumerate(self._data_files) if other == name]
        if header.fmt[inside[0]] not in _STORAGE:
            raise InputError(f"{self.path} uses the unknown storage format {header.fmt[inside[0]]}; convert it to 16")
        with blame_file(data, "a WFDB signal file"):
            if not (link := Path(self._folder, self._alias(name))).exists():
                self.files += [data] * is_input
                _link_or_copy(data.resolve(), link)
            sample_bytes = _STORAGE[header.fmt[inside[0]]][1]
            if sample_bytes is None:
                return None
            size = max(0, data.stat().st_size - (header.byte_offset[inside[0]] or 0))
            return int(round(size / sample_bytes, 3) // sum(header.samps_per_frame[index] for index in inside))

    def _rails(self, lead: int, first: Samples) -> tuple[float, float] | None:
        """The converter's range, if the header states it and the samples do not contradict it."""
        header = self._header
        bits, stored_bits = header.adc_res[lead], _STORAGE[header.fmt[lead]][0]
        if not bits or bits > stored_bits or header.adc_zero[lead] is None:
            return None
        lowest = max(header.adc_zero[lead] - 2 ** (bits - 1), 1 - 2 ** (stored_bits - 1))  # below it: invalid
        highest = min(header.adc_zero[lead] + 2 ** (bits - 1), 2 ** (stored_bits - 1)) - 1
        low, high = sorted((count - header.baseline[lead]) / header.adc_gain[lead] for count in (lowest, highest))
        return None if (first < low).any() or (first > high).any() else (low, high)

    def _read_frames(self, leads: Sequence[int], start: int, stop: int) -> tuple[Samples, list[int]]:
        """The samples, and the sum of each lead's counts."""
        with blame_file(self.files[-1], "a WFDB signal file"):
            record = wfdb.rdrecord(self._copy, start, stop, list(leads), physical=False, smooth_frames=False)
            return side_by_side(record.dac(expanded=True)), [int(counts.sum()) for counts in record.e_d_signal]

    def _read_wave(self, wave: int, start: int, stop: int) -> Samples:
        """As far as it is stored. A file of waves alone is no part of the input's hash, as no result rests on it."""
        name = self._data_files[wave]
        stored = self._link(name, is_input=False)
        if (end := stop if stored is None else min(stop, stored)) <= start:
            raise InputError(f"{name} is cut short")
        with blame_file(self.path.parent / name, "a WFDB signal file"):
            record = wfdb.rdrecord(self._copy, start, end, [wave], physical=False, smooth_frames=False)
            values: Samples = record.dac(expanded=True)[0]
        return values

    def _wave(self, wave: int, start: int, stop: int) -> Samples:
        """It is read by itself, so that no damage to it costs the ECG."""
        values, own, why = np.full((stop - start) * self._header.samps_per_frame[wave], np.nan), np.empty(0), None
        try:
            own = self._read_wave(wave, start, stop)
        except InputError as error:
            why = error
        values[: len(own)] = own
        if len(own) < len(values) and wave not in self._spoilt_waves:
            self._spoilt_waves.add(wave)
            self.tell(
                f"part of {self.signals[wave].name} is missing: {why or f'{self._data_files[wave]} is cut short'}"
            )
        return values

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        leads = self.without_waves(leads)
        for lead in leads:  # a lead-off flag may have a file of its own
            self._link(self._data_files[lead])
        per_frame = self._header.samps_per_frame
        step = max(1, (self.block_values or BLOCK_VALUES) // sum(per_frame))
        first = start // per_frame[leads[0]]
        if "8" in self._header.fmt:  # first differences, which the library sums rightly only from the start
            first, step = 0, self._frames
        return skip_samples(self._blocks(leads, first, step), start - first * per_frame[leads[0]])

    def _blocks(self, leads: Sequence[int], first: int, step: int) -> Iterator[Samples]:
        totals = np.zeros(len(leads), np.int64)
        for at in range(first, self._frames, step):
            block, sums = self._read_frames(leads, at, stop := min(at + step, self._frames))
            if self.waves:
                block = side_by_side([*block.T, *(self._wave(wave, at, stop) for wave in self.waves)])
            totals += sums
            if first == 0 and at + step >= self._frames == self._header.sig_len:
                self._check_sums(leads, totals.tolist())
            yield block

    def _check_sums(self, leads: Sequence[int], totals: Sequence[int]) -> None:
        """A checksum of 0 is a writer's way to give none. That of a skewed signal covers other samples than we read."""
        for lead, total in zip(leads, totals, strict=True):
            stated = self._header.checksum[lead]
            if stated and not self._header.skew[lead] and (total - stated) % _CHECKSUM_MODULUS:
                self.tell(
                    f"{self.signals[lead].name} in {self._data_files[lead]} does not match its header's checksum: "
                    "the file was changed or is damaged; if you did not change it, copy or fetch it again"
                )


def _beside(header: Path, name: str) -> Path:
    """A file that a header names, which may have kept the folder that it was written from."""
    path = header.parent / name
    return path if os.path.isfile(path) else header.parent / re.split(r"[/\\]", name)[-1]


def _link_or_copy(target: Path, link: Path) -> None:
    try:
        link.symlink_to(target)
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(target, link)


class _Segmented(_WfdbFile):
    """Records in a row, as ICU archives keep them. A missing segment is a gap, and a missing lead is invalid."""

    def __init__(self, path: Path, lines: list[list[str]]) -> None:
        super().__init__(path)
        if len(lines) < 2 or not all(len(line) == 2 and line[1].isdecimal() for line in lines[1:]):
            raise InputError(f"{path} does not give a name and a length for each of its segments; copy it again")
        self._segments = [(name, int(frames)) for name, frames in lines[1:]]
        if (first := next((name for name, _ in self._segments if name != _NO_SEGMENT), None)) is None:
            raise InputError(f"{path} has only gaps for segments; choose a record that has an ECG")
        with closing(self._open(first)) as layout:
            self.signals, self.seeks = layout.signals, layout.seeks
        self._frame_rate, self._layout_varies = frame_rate(path), self._segments[0][1] == 0

    def _open(self, name: str) -> _Record:
        header = _beside(self.path, f"{name}.hea")
        return _Record(header, _header_lines(header))

    def _per_frame(self, lead: int) -> int:
        return round((self.signals[lead].fs or self._frame_rate) / self._frame_rate)

    def select(self, leads: Sequence[int]) -> list[Signal]:
        for name, frames in self._segments:
            if frames and name != _NO_SEGMENT:
                header = _beside(self.path, f"{name}.hea")
                data = (_beside(header, name) for name in dict.fromkeys(line[0] for line in _header_lines(header)[1:]))
                self.files += [header, *filter(Path.is_file, data)]
        frames = sum(frames for _, frames in self._segments)
        return [replace(self.signals[lead], length=frames * self._per_frame(lead)) for lead in leads]

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        for name, frames in self._segments:
            length = frames * self._per_frame(leads[0])
            if length > start:
                yield from self._read_segment(name, leads, start, length)
            start = max(0, start - length)

    def _read_segment(self, name: str, leads: Sequence[int], start: int, length: int) -> Iterator[Piece]:
        if name != _NO_SEGMENT:
            with closing(self._open(name)) as segment:
                for block in self._read_present(segment, leads, start):
                    self.notices += [*(Notice("info", True, note) for note in segment.notes), *segment.notices]
                    segment.notes, segment.notices = [], []
                    yield block[: length - start]
                    start = min(length, start + len(block))
        if start < length:
            yield Gap(length - start)

    def _place(self, lead: int, segment: _Record) -> int | None:
        """In a fixed layout a signal keeps its place. Otherwise it keeps its name, and namesakes keep their order."""
        name = self.signals[lead].name
        places = [place for place, signal in enumerate(segment.signals) if signal.name == name]
        rank = sum(signal.name == name for signal in self.signals[:lead])
        if not self._layout_varies:
            places, rank = list(range(len(segment.signals))), lead
        return places[rank] if rank < len(places) and segment.is_stored(places[rank]) else None

    def _read_present(self, segment: _Record, leads: Sequence[int], start: int) -> Iterator[Samples]:
        present = {column: at for column, lead in enumerate(leads) if (at := self._place(lead, segment)) is not None}
        segment.waves = [at for column, at in present.items() if leads[column] in self.waves]
        own = segment.without_waves(list(present.values()))
        if not own or is_named_as_lead_off(segment.signals[own[0]].name):
            return
        signals = [*segment.select(own), *(segment.signals[at] for at in segment.waves)]
        if signals[0].fs not in (None, self.signals[leads[0]].fs):
            raise InputError(f"{segment.path} has another rate than the rest of {self.path}; analyse it by itself")
        scales = [
            (mv_per(signal.unit or "mV") or 1) / (mv_per(self.signals[leads[column]].unit or "mV") or 1)
            for column, signal in zip(present, signals, strict=True)
        ]
        for piece in segment.read(list(present.values()), start):
            assert not isinstance(piece, Gap)
            block = np.full((len(piece), len(leads)), np.nan)
            block[:, list(present)] = piece * scales
            yield block
