"""ISHNE Holter files, as THEW and many Holter systems export them. Of the header, no patient field is read."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import BLOCK_VALUES, Piece, Signal, SignalFile, blame_file
from qtvlive.stream import UNKNOWN_DATE
from qtvlive.text import clock_text

_FORM = "an ISHNE file"
_HEADER_BYTES, _MOST_LEADS = 522, 12
_SIZE_AT, _SAMPLES_AT, _DATE_AT, _TIME_AT = 14, 22, 138, 150
_LEADS_AT, _CODES_AT, _NANOVOLTS_AT, _RATE_AT = 156, 158, 206, 272
_LEADS = "X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI"
_NAMES = dict(enumerate(_LEADS.split(), 2))
_LEAD_FAULT = -32768


def open_file(path: Path) -> SignalFile:
    with blame_file(path, _FORM):
        return _IshneFile(path)


def _start_time(header: bytes) -> datetime | None:
    """What is unknown is -9 or 0."""
    day, clock = UNKNOWN_DATE, struct.unpack_from("<3h", header, _TIME_AT)
    with suppress(ValueError):
        day = date(*reversed(struct.unpack_from("<3h", header, _DATE_AT)))
    with suppress(ValueError):
        return datetime.combine(day, time(*clock)) if any(clock) or day != UNKNOWN_DATE else None
    return None


class _IshneFile(SignalFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES:
            raise ValueError("its header is cut short")
        stated, self._offset = (struct.unpack_from("<i", header, at)[0] for at in (_SIZE_AT, _SAMPLES_AT))
        count, fs = (struct.unpack_from("<h", header, at)[0] for at in (_LEADS_AT, _RATE_AT))
        if not 0 < count <= _MOST_LEADS or self._offset < _HEADER_BYTES:
            raise ValueError(f"its header gives {count} leads, from byte {self._offset}")
        self._length = (path.stat().st_size - self._offset) // (2 * count)
        if self._length <= 0:
            raise InputError(f"{path} holds no samples; copy or export it again")
        if stated > 0 and stated not in (self._length, self._length * count) and fs > 0:  # writers count either way
            self.notes.append(
                f"the header announces {stated} samples; the {self._length} a lead that the file holds are read, "
                f"which last {clock_text(self._length / fs)}"
            )
        codes, steps = (struct.unpack_from(f"<{count}h", header, at) for at in (_CODES_AT, _NANOVOLTS_AT))
        self._scales = np.array([step if step > 0 else 1 for step in steps], np.float64)
        self.start_time, self.seeks = _start_time(header), True
        self.signals = [
            Signal(
                _NAMES.get(code, f"ECG{number}"),
                float(fs) if fs > 0 else None,
                "nV" if step > 0 else None,
                self._length,
                is_ecg=True,
            )
            for number, (code, step) in enumerate(zip(codes, steps, strict=True), 1)
        ]

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        count = len(self.signals)
        step = (self.block_values or BLOCK_VALUES) // count
        for at in range(start, self._length, step):
            with blame_file(self.path, _FORM):
                size, offset = min(step, self._length - at) * count, self._offset + 2 * count * at
                counts = np.fromfile(self.path, "<i2", size, offset=offset).reshape(-1, count)[:, leads]
            yield np.where(counts == _LEAD_FAULT, np.nan, counts * self._scales[list(leads)])
