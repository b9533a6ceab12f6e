"""MATLAB files up to version 7 through scipy: plain variables, and the exports of AcqKnowledge and LabChart."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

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
from qtvlive.sources.formats.loaded import LoadedFile, Stretch
from qtvlive.sources.formats.placement import Placement, Rows, agreed_rate
from qtvlive.sources.formats.table import columns, names
from qtvlive.sources.formats.table.preamble import DescribedColumn
from qtvlive.sources.leads import is_named_as_other

_RATE = re.compile(r"(ecg )?(fs|f s|sr|srate|sfreq|rate|freq\w*|sampl\w* ?(rate|freq\w*))( hz| ecg)?")
_LABELS = re.compile(r"(lead|channel|chan|ch|sig|signal) ?(labels?|names?|titles?)|labels?|titles|leads|channels")
_FEWEST_SAMPLES = 200
_BATCH_ROWS = 100_000
_DAYS_BEFORE_YEAR_1 = 367  # as MATLAB counts


def open_file(path: Path) -> SignalFile:
    with blame_file(path, "a MATLAB file"), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        check_size(sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)), path, "MATLAB")
        variables = dict(_flattened(scipy.io.loadmat(path, simplify_cells=True)))
        return _LabChartFile(path, variables) if {"datastart", "dataend"} <= set(variables) else _Plain(path, variables)


def _flattened(fields: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{above}{name}.")
        elif not name.startswith("__"):
            yield above + name, value


def _texts(value: Any) -> list[str]:
    texts = np.ravel(value).tolist() if isinstance(value, str | np.ndarray) else []
    return [text.strip(" \0") for text in texts] if all(isinstance(text, str) for text in texts) else []


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float | np.ndarray | np.number) and np.asarray(value).dtype.kind in "biuf"


def _last(name: str) -> str:
    return names.words(name.rpartition(".")[2])


class _Plain(LoadedFile):
    """Every long array of numbers is a signal, or a signal to each column, unless it is the time."""

    def __init__(self, path: Path, variables: Mapping[str, Any]) -> None:
        super().__init__(path)
        self._variables = variables
        self._time: tuple[columns.TimeColumn, Any] | None = None
        arrays = {
            name: value.reshape(len(value), -1) if len(value) == max(value.shape) else value.T
            for name, value in variables.items()
            if _is_numeric(value) and 0 < np.ndim(value) <= 2 and max(value.shape) >= _FEWEST_SAMPLES
        }
        found = [(column, values) for name, array in arrays.items() for column, values in self._columns(name, array)]
        self._times = [(column, values) for column, values in found if _is_time(column, len(found))]
        fs = self._stated_rate()
        for column, values in found:
            if not _is_time(column, len(found)):
                signal = Signal(column.name, fs, column.channel.unit)
                while signal in self.signals:
                    signal = replace(signal, name=f"{signal.name}'")
                self.add(signal, Stretch(0.0, values))
        if not self.signals:
            raise InputError(
                f"{path} holds no array of {_FEWEST_SAMPLES} or more samples; save the ECG as a vector or matrix"
            )

    def _columns(self, name: str, array: Any) -> Iterator[tuple[columns.Column, Any]]:
        check_signal_count(count := array.shape[1], self.path)
        labels = self._beside(_LABELS, count) if count > 1 or "isi" in self._variables else []
        units = self._beside(re.compile("units?"), count) or self._beside(re.compile("units?"), 1) * count
        for index, values in enumerate(array.T):
            own, unit = names.name_and_unit(labels[index] if labels else name)
            own = own if labels or count == 1 else f"{own} {index + 1}"
            channel = DescribedColumn(own, unit or (units[index] if units else ""))
            yield columns.Column(index, channel, ".", values[:_BATCH_ROWS].astype(np.float64)), values

    def _beside(self, wanted: re.Pattern[str], count: int) -> list[str]:
        """The variable of that name which has a text for each column."""
        every = (_texts(value) for name, value in self._variables.items() if wanted.fullmatch(_last(name)))
        return next((texts for texts in every if len(texts) == count), [])

    def _stated_rate(self) -> float | None:
        numbers = {name: float(v) for name, v in self._variables.items() if _is_numeric(v) and np.ndim(v) == 0}
        rates = {value for name, value in numbers.items() if _RATE.fullmatch(_last(name))}
        if numbers.get("isi") and (unit_s := names.seconds_per("".join(_texts(self._variables.get("isi_units"))))):
            rates = {float(f"{1 / (numbers['isi'] * unit_s):.9g}")}
        if len(rates) > 1:
            self.why_no_rate = f"gives {len(rates)} different rates"
        return rates.pop() if len(rates) == 1 else None

    def default_leads(self) -> list[int]:
        possible = [index for index, signal in enumerate(self.signals) if not is_named_as_other(signal.name)]
        self.other_guesses = possible[1:]
        return super().default_leads() or possible[:1]

    def select(self, leads: Sequence[int]) -> list[Signal]:
        signals, self.notes = super().select(leads), []
        if len({len(self.stretches(lead)[0].values) for lead in leads}) > 1:
            raise InputError(f"those leads of {self.path} differ in length; choose one with --lead")
        for column, values in self._times:
            with np.errstate(all="ignore"):
                time = columns.as_time(column, np.ones(len(column.head) - 1))
            if time and len(values) == signals[0].length:
                self._fs = agreed_rate(self, signals[0].fs, time.clock, len(column.head))
                self._time, self.start_time = (time, values), columns.start_time(time, "")
                self.notes.append(f'time in {columns.TIME_UNITS[time.unit_s]} from "{column.name}"')
                return [replace(signal, fs=self._fs, length=None) for signal in signals]
        self._time = None
        return signals

    def check_wave(self, leads: Sequence[int], wave: int) -> None:
        if len(self.stretches(wave)[0].values) != len(self.stretches(leads[0])[0].values):
            raise InputError("it differs from the ECG in length, so its rate is unknown")

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        if self._time is None:
            return super().read(leads, start)
        time, stamps = self._time
        return skip_samples(Placement(self, self._fs, time.clock).pieces(self._rows(leads, stamps, time.unit_s)), start)

    def _rows(self, leads: Sequence[int], stamps: Any, unit_s: float) -> Iterator[Rows]:
        for at in range(0, len(stamps), _BATCH_ROWS):
            places, self.share_read = np.arange(at, min(at + _BATCH_ROWS, len(stamps))), at / len(stamps)
            yield Rows(self.block(leads, places), stamps[places] * unit_s, np.full(len(places), np.nan))


def _is_time(column: columns.Column, among: int) -> bool:
    return columns.is_bookkeeping(column, alone=among == 1)


class _LabChartFile(LoadedFile):
    """One vector holds every channel of every block, end to end. The other variables have a row for each channel."""

    def __init__(self, path: Path, variables: Mapping[str, Any]) -> None:
        super().__init__(path)
        blocks = 1 if "blocktimes" not in variables else np.size(variables["blocktimes"])
        titles, units = _texts(variables.get("titles")), _texts(variables.get("unittext"))
        shape = (len(titles), -1) if titles else (-1, blocks)
        firsts, lasts, rates = (np.reshape(variables[name], shape) for name in ("datastart", "dataend", "samplerate"))
        unit_of, scales, offsets = (
            np.reshape(variables[name], shape) if name in variables else np.full(firsts.shape, usual)
            for name, usual in (("unittextmap", 0), ("scaleunits", 1), ("scaleoffset", 0))
        )
        days = np.ravel(variables.get("blocktimes", np.zeros(firsts.shape[1])))
        if days[0] > _DAYS_BEFORE_YEAR_1:
            self.start_time = datetime.min + timedelta(milliseconds=round((days[0] - _DAYS_BEFORE_YEAR_1) * 86_400_000))
        for block, day in enumerate(days.tolist()):
            start_s = self.next_start((day - days[0]) * 86_400, self.end_s)
            for channel in np.flatnonzero(firsts[:, block] > 0).tolist():
                at = channel, block
                name = titles[channel] if titles else f"signal {channel + 1}"
                name = f"{name} {channel + 1}" if titles.count(name) > 1 else name
                signal = Signal(name, float(rates[at]), units[int(unit_of[at]) - 1] if unit_of[at] > 0 else None)
                values = variables["data"][int(firsts[at]) - 1 : int(lasts[at])]
                self.add(signal, Stretch(start_s, values, scales[at], offsets[at] * scales[at]))
        if len({signal.name for signal in self.signals}) < len(self.signals):
            raise InputError(f"the blocks of {path} differ in rate or unit; export each block by itself")
