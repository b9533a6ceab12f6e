"""A file as a source: converts the chosen leads to mV and cuts out the span that was asked for."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.choice import Choice
from qtvlive.sources.formats.base import Signal, SignalFile, piece_size
from qtvlive.sources.leads import mv_per, mv_per_given_unit
from qtvlive.stream import Block, Gap, Item, Notice, SourceInfo
from qtvlive.text import clock_text

BLOCK_S = 60  # short enough for a progress bar and a queue, long enough to cost nothing
_VALUES_AFTER_A_SEEK = 1 << 18  # whoever seeks will soon seek again


@runtime_checkable
class _CountsRows(Protocol):
    """A file that is read from its first row on, and a batch ahead of what it gives out."""

    def findings(self) -> Iterator[str]:
        """What was wrong with the rows that the last `read` has met so far."""


def sample_span(options: SourceOptions, fs: float, length: int | None, name: str) -> tuple[int, int | None]:
    """The first sample of `--start` and `--duration`, and the one after their last."""
    start = round(options.start_s * fs)
    if length is not None and start >= max(length, 1):
        raise _starts_too_late(options, name, length / fs)
    if options.duration_s is None:
        return start, length
    end = start + round(options.duration_s * fs)
    return start, end if length is None else min(end, length)


def _starts_too_late(options: SourceOptions, name: str, length_s: float | None) -> InputError:
    length = "" if length_s is None else f", which lasts {clock_text(length_s)}"
    return InputError(
        f"{'--from' if options.since else '--start'} is past the end of {name}{length}; give an earlier time"
    )


class FileSource(Source):
    """Takes over the open file, and closes it."""

    def __init__(self, file: SignalFile, options: SourceOptions, name: str) -> None:
        self._file, self._options, self._name = file, options, name
        self._notes: list[str] = []
        try:
            self._choice = choice = Choice(file, options.leads, name)
            leads, signals = choice.leads, file.select(choice.leads)
            choice.check_guess(self._rate(signals[0].fs, options.fs))
            self.info = self._describe(signals if choice.leads == leads else file.select(choice.leads), options)
        except BaseException:
            file.close()
            raise

    def _describe(self, signals: list[Signal], options: SourceOptions) -> SourceInfo:
        fs = self._rate(signals[0].fs, options.fs)
        self._choice.find_flags(fs)
        self._choice.find_waves(fs)
        scales = [self._scale(signal, options.unit) for signal in signals]
        self._mv_per_unit = np.array([scale or 1.0 for scale in scales])
        start, end = sample_span(options, fs, signals[0].length, self._name)
        rails = [
            (signal.rails[0] * scale, signal.rails[1] * scale) if signal.rails else (-math.inf, math.inf)
            for signal, scale in zip(signals, self._mv_per_unit.tolist(), strict=True)
        ]
        return SourceInfo(
            name=self._name,
            kind="replay",
            fs=fs,
            lead_names=tuple(signal.name for signal in signals),
            start_sample=start,
            end_sample=end,
            rails_mv=tuple(rails) if all(signal.rails for signal in signals) else None,
            calibrated=None not in scales,
            notes=tuple(dict.fromkeys([*self._file.notes, *self._choice.notes(), *self._notes])),
            files=tuple(self._file.files),
            start_time=self._file.start_time,
            waves=tuple(self._choice.waves.values()),
        )

    def _rate(self, stated: float | None, given: float | None) -> float:
        if given is None:
            if stated is None or not 0 < stated < math.inf:
                raise InputError(f"{self._name} {self._file.why_no_rate}; add --fs HZ")
            return stated
        if stated and not math.isclose(stated, given, rel_tol=1e-6):
            self._notes.append(f"read at {given:g} Hz as --fs says, though the file gives {stated:g} Hz")
        return given

    def _scale(self, signal: Signal, given: str | None) -> float | None:
        stated = mv_per(signal.unit or "")
        scale = stated if given is None else mv_per_given_unit(given)
        if stated is not None and scale != stated:
            self._notes.append(f"read in {given} as --unit says, though the file gives {signal.unit}")
        if scale is None:
            way_out = "; if you know the unit, add --unit" if given is None else ""
            self._notes.append(f"uncalibrated: amplitudes may not be in mV{way_out}")
        return scale

    def seek(self, sample: int) -> bool:
        if self._file.seeks:
            self.info = replace(self.info, start_sample=sample)
            self._file.block_values = _VALUES_AFTER_A_SEEK
        return self._file.seeks

    def items(self) -> Iterator[Item]:
        at, end = self.info.start_sample, self.info.end_sample
        step, choice = max(1, round(BLOCK_S * self.info.fs)), self._choice
        scale = self._mv_per_unit if np.ptp(self._mv_per_unit) else self._mv_per_unit[0]  # one number is far quicker
        for piece in self._file.read([*choice.leads, *choice.flags, *choice.waves], at):
            yield from self._notices()
            size = piece_size(piece) if end is None else min(piece_size(piece), end - at)
            if isinstance(piece, Gap):
                yield Gap(size)
            else:
                for first in range(0, max(size, 1), step):
                    block = piece[first : min(first + step, size)]
                    samples = np.multiply(block[:, : len(choice.leads)], scale, order="C")
                    yield Block(samples, choice.lead_off(block), choice.wave_values(block))
            at += size
            if at == end:
                break
        else:
            if at == self.info.start_sample > 0:
                raise _starts_too_late(self._options, self._name, None)
        if isinstance(self._file, _CountsRows):
            is_part = at == end or self.info.start_sample > 0
            for finding in self._file.findings():
                self._file.tell(f"{finding} (this may include rows outside the span)" if is_part else finding)
        yield from self._notices()

    def _notices(self) -> list[Notice]:
        found, self._file.notices = self._file.notices, []
        return found

    def share_read(self) -> float:
        return self._file.share_read

    def close(self) -> None:
        self._file.close()
