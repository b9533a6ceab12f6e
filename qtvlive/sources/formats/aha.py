"""The AHA database's own forms: `.ecg`, `.cmp` with `.ano`, and the labels of `.txt`, whose samples are a table.

None has a header. All hold two leads at 250 Hz, in 12 bits with 400 units to the mV.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qtvlive.decoding import open_text
from qtvlive.errors import InputError
from qtvlive.sources.formats.base import Piece, Signal, SignalFile, blame_file, skip_samples

FS, UNITS_PER_MV, LEAD_NAMES = 250.0, 400, ("ECG1", "ECG2")
BITS = 12
RAILS_MV = (-(2 ** (BITS - 1)) / UNITS_PER_MV, (2 ** (BITS - 1) - 1) / UNITS_PER_MV)
TEXT_ROW = re.compile(r'\s*-?\d+\s*,\s*-?\d+\s*,\s*"(.?)"\s*')
SYMBOLS = dict(zip("NVFREPQU[]O", 'NVFrE/Q~[]"', strict=True))  # AHA's labels, and WFDB's for the same

_FRAME = np.dtype([("leads", "<i2", 2), ("label", "u1")])
_LABEL_BYTES = np.frombuffer(("." + "".join(SYMBOLS)).encode(), np.uint8)
_BLOCK_FRAMES = 1 << 18
_CHECKED_FRAMES = 1000
_LEAST_KNOWN_LABELS = 0.9  # of those frames
_MOST_OUT_OF_RANGE = 0.01  # of a block's samples
_RECORD_NAME = re.compile(r"\d([0-3])\d\d")
_LONG_SAMPLES, _SHORT_SAMPLES, _LABELLED_SAMPLES = 2_700_000, 525_000, 450_000
_ANO_ENTRY_BYTES, _MS_PER_SAMPLE = 6, 4


def is_binary(path: Path) -> bool:
    """Other programs call their text exports .ecg too."""
    with blame_file(path, "an AHA record"):
        return path.suffix.lower() == ".cmp" or _has_frames(path)


def open_file(path: Path) -> SignalFile:
    with blame_file(path, "an AHA record"):
        if path.suffix.lower() == ".cmp":
            return _Differences(path)
        return _Frames(path)


def _has_frames(path: Path) -> bool:
    labels = np.fromfile(path, _FRAME, _CHECKED_FRAMES)["label"]
    are_labels = len(labels) > 0 and bool(np.isin(labels, _LABEL_BYTES).mean() > _LEAST_KNOWN_LABELS)
    return are_labels and b"\n" not in labels.tobytes()


def _signed(values: NDArray[np.integer], bits: int) -> NDArray[np.int64]:
    """The low bits as two's complement."""
    half = 1 << (bits - 1)
    return ((values.astype(np.int64) + half) & (2 * half - 1)) - half


def _frame_blocks(path: Path, start: int = 0) -> Iterator[tuple[int, NDArray[np.void]]]:
    for at in range(start, path.stat().st_size // _FRAME.itemsize, _BLOCK_FRAMES):
        yield at, np.fromfile(path, _FRAME, _BLOCK_FRAMES, offset=at * _FRAME.itemsize)


class _AhaFile(SignalFile):
    def _describe(self, length: int) -> None:
        if length == 0:
            raise InputError(f"{self.path} holds no samples; copy it again")
        self.signals = [Signal(name, FS, "mV", length, RAILS_MV) for name in LEAD_NAMES]
        self.notes.append("read as an AHA record: 250 Hz, 400 units to the mV")
        if length < (nominal := _nominal_length(self.path) or 0):
            self.notes.append(f"it holds {length} samples, and an AHA record of this name has {nominal}")


class _Frames(_AhaFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._describe(path.stat().st_size // _FRAME.itemsize)

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        for at, frames in _frame_blocks(self.path, start):
            strays = np.flatnonzero(~np.isin(frames["label"], _LABEL_BYTES))
            if len(strays) > min(_CHECKED_FRAMES, len(frames) / 2):  # a lost byte shifts all that follows
                raise InputError(f"{self.path} is damaged from sample {at + strays[0]} on; copy it again")
            yield _signed(frames["leads"][:, list(leads)], BITS) / UNITS_PER_MV


def _nominal_length(path: Path) -> int | None:
    match = _RECORD_NAME.fullmatch(path.stem)
    return None if match is None else _LONG_SAMPLES if match[1] in "01" else _SHORT_SAMPLES


def _decode_differences(words: NDArray[np.uint16]) -> tuple[NDArray[np.int64], int]:
    """The whole frames in these words, and the words used. A frame is one word, or two if its top bit is set."""
    places, is_set = np.arange(len(words)), words >= 0x8000
    since_clear = places - np.maximum.accumulate(np.where(is_set, -1, places))
    opens_long = since_clear % 2 == 1  # in a run of set words, every other one is a frame's second half
    used = len(words) - int(opens_long[-1])
    starts = np.flatnonzero(~np.concatenate([[False], opens_long[:-1]])[:used])
    first, second = words[starts], words[np.minimum(starts + 1, len(words) - 1)]
    short = np.column_stack([_signed(first >> 8, 7), _signed(first, 8)])
    long = np.column_stack([_signed(first, 15), _signed(second, 16)])
    return np.where(opens_long[starts, None], long, short), used


def _summed_blocks(path: Path) -> Iterator[NDArray[np.int64]]:
    at, level, left = 0, np.zeros(2, np.int64), _nominal_length(path) or path.stat().st_size
    while left and len(words := np.fromfile(path, ">u2", _BLOCK_FRAMES, offset=2 * at)):
        differences, used = _decode_differences(words)
        if used == 0:
            return
        block = level + np.cumsum(differences[:left], axis=0)
        at, level, left = at + used, block[-1], left - len(block)
        yield block


class _Differences(_AhaFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        length = 0
        for block in _summed_blocks(path):
            if (block != _signed(block, BITS)).mean() > _MOST_OUT_OF_RANGE:
                raise ValueError(f"its samples leave the {BITS}-bit range")
            length += len(block)
        self._describe(length)

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        return skip_samples((block[:, list(leads)] / UNITS_PER_MV for block in _summed_blocks(self.path)), start)


def label_file(record: Path) -> Path | None:
    """The file with this record's labels, if it is an AHA record and has them."""
    suffix = record.suffix.lower()
    if suffix == ".cmp":
        return next((path for path in map(record.with_suffix, (".ano", ".ANO")) if path.is_file()), None)
    if suffix == ".txt":
        with open_text(record) as file:
            return record if TEXT_ROW.fullmatch(file.readline(100)) else None
    return record if suffix == ".ecg" and _has_frames(record) else None


def read_labels(record: Path, labels: Path) -> list[tuple[int, str]]:
    """Each label's sample and WFDB symbol."""
    suffix = record.suffix.lower()
    found = (
        _ano_labels(record, labels)
        if suffix == ".cmp"
        else {".ecg": _frame_labels, ".txt": _text_labels}[suffix](labels)
    )
    return [(sample, SYMBOLS[label]) for sample, label in found if label in SYMBOLS]


def _frame_labels(path: Path) -> Iterator[tuple[int, str]]:
    for at, frames in _frame_blocks(path):
        for index in np.flatnonzero(frames["label"] != ord(".")).tolist():
            yield max(0, at + index - 1), chr(frames["label"][index])  # one sample early, as in WFDB's conversions


def _text_labels(path: Path) -> Iterator[tuple[int, str]]:
    with open_text(path) as file:
        for sample, line in enumerate(filter(str.strip, file)):
            if (match := TEXT_ROW.fullmatch(line)) and match[1]:
                yield sample, match[1]


def _ano_labels(record: Path, path: Path) -> Iterator[tuple[int, str]]:
    """Times count from the start of the last 30 minutes."""
    length = _nominal_length(record) or sum(map(len, _summed_blocks(record)))
    if length not in (_LONG_SAMPLES, _SHORT_SAMPLES):
        raise InputError(f"{record} is no whole AHA record, so its labels cannot be placed; name it as in 7201.cmp")
    with path.open("rb") as file:
        while len(entry := file.read(_ANO_ENTRY_BYTES)) == _ANO_ENTRY_BYTES:
            if chr(entry[0]) not in SYMBOLS or entry[1] == 0xFF:  # either ends the list
                return
            yield length - _LABELLED_SAMPLES + int.from_bytes(entry[1:4]) // _MS_PER_SAMPLE, chr(entry[0])
