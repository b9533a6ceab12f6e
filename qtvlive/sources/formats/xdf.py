"""XDF, as LabRecorder saves LSL streams, through pyxdf. The library holds the whole file in memory."""

import gzip
import io
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import (
    Piece,
    Signal,
    SignalFile,
    blame_file,
    check_signal_count,
    check_size,
    skip_samples,
)
from qtvlive.sources.formats.placement import Placement, Rows, Stamping, agreed_rate, fit_clock
from qtvlive.sources.leads import is_named_as_ecg, is_named_as_other

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # of volts, as in a live stream
_BATCH_ROWS = 100_000


def open_file(path: Path) -> SignalFile:
    with blame_file(path, "an XDF file"):
        return _XdfFile(path)


def _field(element: Any, *names: str) -> Any:
    """What lies down a path of XML elements, or None."""
    for name in names:
        element = element[name][0] if isinstance(element, dict) and element.get(name) else None
    return element


def _load(path: Path) -> tuple[list[Any], bool]:
    """The streams, and whether the library had to skip damage, which it only logs."""
    logger, errors = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**62)
    errors.setLevel(logging.ERROR)
    with gzip.open(path) if path.suffix.lower() == ".xdfz" else path.open("rb") as file:
        check_size(file.seek(0, io.SEEK_END), path, "XDF")
        file.seek(0)
        logger.addHandler(errors)
        try:
            streams, _ = pyxdf.load_xdf(file, synchronize_clocks=False, dejitter_timestamps=False)
        finally:
            logger.removeHandler(errors)
    return streams, bool(errors.buffer)


class _XdfFile(SignalFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        streams, is_damaged = _load(path)
        if is_damaged:
            self.notes.append("the file is cut short or damaged; what could be read of it is used")
        for stream in streams:
            check_signal_count(int(_field(stream["info"], "channel_count")), path)
        self._streams = [s for s in streams if isinstance(s["time_series"], np.ndarray) and s["time_series"].size]
        if not self._streams:
            raise InputError(f"{path} has no stream with samples in it; choose another recording")
        self._places: list[tuple[int, int]] = []  # each signal's stream and channel
        self._clock: Stamping | None = None
        for index, stream in enumerate(self._streams):
            self._add_signals(index, stream["info"], stream["time_series"].shape[1])

    def _add_signals(self, index: int, info: Any, count: int) -> None:
        channels = (_field(info, "desc", "channels") or {}).get("channel", [])
        title, fs = str(_field(info, "name") or f"stream {index + 1}"), float(_field(info, "nominal_srate"))
        is_ecg_stream = is_named_as_ecg(str(_field(info, "type"))) or is_named_as_ecg(title)
        for number, channel in enumerate([*channels, *[None] * count][:count]):
            label = str(_field(channel, "label") or (number + 1 if count > 1 else ""))
            says_ecg = is_named_as_ecg(label) or is_named_as_ecg(str(_field(channel, "type")))
            is_ecg = says_ecg or (is_ecg_stream and not is_named_as_other(label))
            name = label if len(self._streams) == 1 and not label.isdecimal() else f"{title} {label}".strip()
            unit = str(_field(channel, "unit") or "")
            unit = _POWERS_OF_TEN.get(unit, unit)
            self.signals.append(Signal(name or title, fs if fs > 0 else None, unit, is_ecg=is_ecg))
            self._places.append((index, number))

    def default_leads(self) -> list[int]:
        """Two ECG streams may be two people, so the user chooses."""
        leads = [index for index, signal in enumerate(self.signals) if signal.is_ecg] or super().default_leads()
        return leads if len({self._places[lead][0] for lead in leads}) == 1 else []

    def _stream_of(self, leads: Sequence[int]) -> Any:
        if len({self._places[lead][0] for lead in leads}) > 1:
            raise InputError(f"those leads are in different streams of {self.path}; choose leads of one stream")
        return self._streams[self._places[leads[0]][0]]

    def select(self, leads: Sequence[int]) -> list[Signal]:
        stamps = self._stream_of(leads)["time_stamps"][:_BATCH_ROWS]
        with np.errstate(all="ignore"):
            self._clock = fit_clock(stamps, np.ones(len(stamps) - 1))
        self._fs = agreed_rate(self, self.signals[leads[0]].fs, self._clock, len(stamps))
        return [replace(self.signals[lead], fs=self._fs) for lead in leads]

    def check_wave(self, leads: Sequence[int], wave: int) -> None:
        if self._places[wave][0] != self._places[leads[0]][0]:
            raise InputError("it is in another stream than the ECG")

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        self._placement = Placement(self, self._fs, self._clock)
        return skip_samples(self._placement.pieces(self._batches(leads)), start)

    def findings(self) -> Iterator[str]:
        return self._placement.findings()

    def _batches(self, leads: Sequence[int]) -> Iterator[Rows]:
        stream, channels = self._stream_of(leads), [self._places[lead][1] for lead in leads]
        for at in range(0, len(stream["time_stamps"]), _BATCH_ROWS):
            stamps = stream["time_stamps"][at : at + _BATCH_ROWS]
            self.share_read = at / len(stream["time_stamps"])
            with np.errstate(invalid="ignore"):
                samples = stream["time_series"][at : at + _BATCH_ROWS, channels].astype(np.float64)
            yield Rows(samples, stamps, np.full(len(stamps), np.nan))
