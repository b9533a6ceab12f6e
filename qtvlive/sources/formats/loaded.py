"""A file whose signals are in memory, each as stretches with their own start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import BLOCK_VALUES, BREAK_S, Piece, Signal, SignalFile, check_signal_count
from qtvlive.stream import LATEST_S, Gap


class Stretch(NamedTuple):
    """Its samples are `scale * values + offset`."""

    start_s: float
    values: NDArray[Any]
    scale: float = 1.0
    offset: float = 0.0


class LoadedFile(SignalFile):
    """Where no lead has a stretch there is a gap. Where only some have, the others are invalid."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._stretches: dict[Signal, list[Stretch]] = {}
        self.end_s = 0.0  # of what has been added

    def add(self, signal: Signal, stretch: Stretch) -> None:
        """A signal that is described like an earlier one goes on from it."""
        if signal not in self._stretches:
            self.signals.append(signal)
            check_signal_count(len(self.signals), self.path)
        if not 0 <= stretch.start_s < LATEST_S:
            raise InputError(f"{self.path} gives {signal.name} an impossible start; export it again")
        self._stretches.setdefault(signal, []).append(stretch)
        self.end_s = max(self.end_s, stretch.start_s + len(stretch.values) / (signal.fs or 1))

    def next_start(self, stated_s: float | None, end_s: float) -> float:
        """Where a part begins that was recorded after one that ends at `end_s`."""
        if end_s == 0 or (stated_s is not None and stated_s > end_s - 1e-3):
            return max(end_s, stated_s or 0.0)
        self.notes.append(
            f"it has parts whose times are unknown or overlap: they follow each other with gaps of {BREAK_S:g} s"
        )
        return end_s + BREAK_S

    def stretches(self, lead: int) -> list[Stretch]:
        return self._stretches[self.signals[lead]]

    def _spans(self, leads: Sequence[int]) -> list[tuple[int, int]]:
        fs = self.signals[leads[0]].fs or 1
        alike = (lead for lead in leads if (self.signals[lead].fs or 1) == fs)
        stretches = (stretch for lead in alike for stretch in self.stretches(lead))
        return sorted((first := round(each.start_s * fs), first + len(each.values)) for each in stretches)

    def select(self, leads: Sequence[int]) -> list[Signal]:
        spans = self._spans(leads)
        if not any(end > first for first, end in spans):
            raise InputError(f"{self.signals[leads[0]].name} in {self.path} has no samples; export it again")
        return [replace(self.signals[lead], length=max(end for _, end in spans)) for lead in leads]

    def check_wave(self, leads: Sequence[int], wave: int) -> None:
        self.stretches(wave)

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        step = max(1, BLOCK_VALUES // len(leads))
        for first, end in self._spans(self.without_waves(leads)):
            if first > start:
                yield Gap(first - start)
            for at in range(max(first, start), end, step):
                yield self.block(leads, np.arange(at, min(at + step, end)))
            start = max(start, end)

    def block(self, leads: Sequence[int], places: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.column_stack([self._at(lead, places, self.signals[leads[0]].fs or 1) for lead in leads])

    def _at(self, lead: int, places: NDArray[np.int64], fs: float) -> NDArray[np.float64]:
        values, ratio = np.full(len(places), np.nan), (self.signals[lead].fs or 1) / fs
        for stretch in self.stretches(lead):
            own = np.floor((places - round(stretch.start_s * fs)) * ratio).astype(np.int64)
            inside = (own >= 0) & (own < len(stretch.values))
            with np.errstate(all="ignore"):
                values[inside] = stretch.values[own[inside]].astype(np.float64) * stretch.scale + stretch.offset
        return values
