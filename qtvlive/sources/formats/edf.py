"""EDF, EDF+ and BDF through edfio, which gets a tidied header and a few records at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from qtvlive.decoding import decoded
from qtvlive.errors import InputError
from qtvlive.sources.formats.base import (
    BLOCK_VALUES,
    LONGEST_GAP_S,
    Piece,
    Samples,
    Signal,
    SignalFile,
    blame_file,
    check_signal_count,
    side_by_side,
    skip_samples,
)
from qtvlive.stream import UNKNOWN_DATE, Gap

MAX_RECORD_BYTES = 64_000_000
_FORM = "an EDF or BDF file"
_PART = 256  # bytes of the general header, and of each signal's
_HEADER_BYTES, _VARIANT, _RECORDS = slice(184, 192), slice(192, 197), slice(236, 244)
_RECORD_S, _SIGNALS = slice(244, 252), slice(252, 256)
_RECORDING, _START = slice(88, 168), slice(168, 184)
_LABEL_WIDTH, _NUMBER_WIDTH = 16, 8
_RANGES_AT, _RANGES_END, _SIZES_AT = 104, 136, 216  # each field is stored for all signals in a row; per signal
_ONSET = re.compile(rb"[+-]\d{1,12}(\.\d*)?(?=[\x14\x15])")


def open_file(path: Path) -> SignalFile:
    with blame_file(path, _FORM):
        return _EdfFile(path)


def _read_header(path: Path) -> bytearray:
    """The header, without the NULs, decimal commas and wrong length that some writers leave in it."""
    with path.open("rb") as file:
        header = bytearray(file.read(_PART).replace(b"\0", b" "))
        if not header[_SIGNALS].strip().isdigit():
            raise ValueError("its header gives no number of signals")
        count = int(header[_SIGNALS])
        check_signal_count(count, path)
        header += file.read(_PART * count).replace(b"\0", b" ")
    if len(header) < _PART * (count + 1):
        raise ValueError("its header is cut short")
    for numbers in (_RECORD_S, slice(_PART + _RANGES_AT * count, _PART + _RANGES_END * count)):
        header[numbers] = header[numbers].replace(b",", b".")
    header[_HEADER_BYTES] = b"%-8d" % len(header)
    return header


def _start_time(header: bytes) -> datetime | None:
    """Anonymisers put 1 January 1985 for the date, or an X in EDF+'s own field, and midnight for the time."""
    numbers = [int(number) for number in re.findall(rb"\d\d?", header[_START])]
    whole_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", header[_RECORDING])
    try:
        day, month, year, hour, minute, second = numbers
        year = int(whole_year[1]) if whole_year else year + (1900 if year >= 85 else 2000)
        start = datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    if (day, month, year) != (1, 1, 1985) and not header[_RECORDING].startswith(b"Startdate X"):
        return start
    return datetime.combine(UNKNOWN_DATE, start.time()) if any(numbers[3:]) else None


def _text(field: str) -> str:
    """The standard allows only ASCII, and real files hold UTF-8 or Latin-1."""
    return decoded(field.rstrip("\0").encode("latin-1")).strip()


class _EdfFile(SignalFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._header = _read_header(path)
        self._is_bdf = self._header.startswith(b"\xff")
        sizes = [int(field) * (3 if self._is_bdf else 2) for field in self._fields(_SIZES_AT, _NUMBER_WIDTH)]
        self._record_bytes, self._record_s = sum(sizes), float(self._header[_RECORD_S])
        if not 0 < self._record_s < math.inf or not sizes or min(sizes) < 0 or not self._record_bytes:
            raise InputError(f"{path} holds no signals, or its header is damaged; choose a file with an ECG")
        if self._record_bytes > MAX_RECORD_BYTES:
            raise InputError(
                f"{path} claims records of over {MAX_RECORD_BYTES // 10**6} MB, the limit; export it again"
            )
        self._onset_at = self._find_onsets(sizes)
        self.seeks = self._onset_at is None
        self._records = self._count_records()
        self._described = self._parse(self._read_records(0, 1))
        self.start_time = _start_time(bytes(self._header))
        if self.start_time and self._onset_at is not None:  # the timeline begins with the first record
            self.start_time += timedelta(seconds=max(0.0, self._onsets(self._read_records(0, 1))[0]))
        self.signals = [
            Signal(
                _text(signal.label) or f"signal {number}", signal.sampling_frequency, _text(signal.physical_dimension)
            )
            for number, signal in enumerate(self._described, 1)
        ]

    def _fields(self, at: int, width: int) -> list[bytes]:
        count = int(self._header[_SIGNALS])
        first = _PART + at * count
        return [bytes(self._header[start : start + width]) for start in range(first, first + width * count, width)]

    def _find_onsets(self, sizes: list[int]) -> int | None:
        """Where in each record its start time stands, if the recording has interruptions."""
        if bytes(self._header[_VARIANT]) not in (b"EDF+D", b"BDF+D"):
            return None
        labels = [label[1:].strip() for label in self._fields(0, _LABEL_WIDTH)]
        if b"DF Annotations" not in labels:
            raise ValueError("it is marked as interrupted but has no record times")
        return sum(sizes[: labels.index(b"DF Annotations")])

    def _count_records(self) -> int:
        stored, rest = divmod(self.path.stat().st_size - len(self._header), self._record_bytes)
        stated = int(self._header[_RECORDS]) if self._header[_RECORDS].strip().isdigit() else 0
        if stored == 0:
            raise InputError(f"{self.path} holds no whole record of samples; copy or export it again")
        if stated not in (0, stored):
            self.notes.append(f"the header announces {stated} records; the {stored} that the file holds are read")
        elif rest:
            self.notes.append("the last record is cut off, and is left out")
        return stored

    def _read_records(self, first: int, count: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(len(self._header) + first * self._record_bytes)
            return file.read(min(count, self._records - first) * self._record_bytes)

    def _parse(self, records: bytes) -> Sequence[Any]:
        self._header[_RECORDS] = b"%-8d" % (len(records) // self._record_bytes)
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        return read(bytes(self._header) + records, header_encoding="latin-1").signals

    def select(self, leads: Sequence[int]) -> list[Signal]:
        return [self._describe(lead) for lead in leads]

    def check_wave(self, leads: Sequence[int], wave: int) -> None:
        with blame_file(self.path, _FORM):
            self._describe(wave)

    def _describe(self, lead: int) -> Signal:
        signal, described = self.signals[lead], self._described[lead]
        try:
            low, high = sorted(described.physical_range)
            is_sound = low < high and described.digital_min != described.digital_max and bool(signal.fs)
        except ValueError:
            is_sound = False
        if not is_sound:
            raise InputError(f"{self.path} gives no valid range or rate for {signal.name}; choose another with --lead")
        length = self._records * described.samples_per_data_record if self._onset_at is None else None
        first = described.data
        return replace(signal, length=length, rails=(low, high) if low <= first.min() <= first.max() <= high else None)

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        size = self._described[leads[0]].samples_per_data_record
        if self._onset_at is not None:
            return skip_samples(self._with_gaps(leads, size), start)
        return skip_samples((samples for samples, _ in self._blocks(leads, start // size)), start % size)

    def _blocks(self, leads: Sequence[int], first: int) -> Iterator[tuple[Samples, bytes]]:
        step = max(1, (self.block_values or BLOCK_VALUES) // self._record_bytes)
        for at in range(first, self._records, step):
            with blame_file(self.path, _FORM):
                records = self._read_records(at, step)
                signals = self._parse(records)
                samples = side_by_side([signals[lead].data for lead in leads])
            self.share_read = at / self._records
            yield samples, records

    def _with_gaps(self, leads: Sequence[int], size: int) -> Iterator[Piece]:
        fs, at, origin = size / self._record_s, 0, None
        for samples, records in self._blocks(leads, 0):
            starts = np.rint(fs * np.array(self._onsets(records)))
            jumps = np.flatnonzero(np.diff(starts) != size) + 1
            for first, last in pairwise([0, *jumps.tolist(), len(starts)]):
                origin = int(starts[first]) if origin is None else origin
                missing = int(starts[first]) - origin - at
                if abs(missing) > 1:  # one sample is the rounding of the times
                    gap = Gap(missing) if 0 < missing <= LONGEST_GAP_S * fs else self.time_break(at, fs)
                    yield gap
                    at += gap.samples
                    origin = int(starts[first]) - at
                yield samples[first * size : last * size]
                at += (last - first) * size

    def _onsets(self, records: bytes) -> list[float]:
        found = [_ONSET.match(records, at) for at in range(self._onset_at or 0, len(records), self._record_bytes)]
        if not all(found):
            raise InputError(f"{self.path} is damaged: a record lacks its start time; copy or export it again")
        return [float(match[0]) for match in found if match]
