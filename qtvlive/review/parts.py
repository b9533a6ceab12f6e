"""One recording or analysis, read a stretch at a time and with its corrections. Times are its own."""

import csv
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.events import Alarm, Beat, Window
from qtvlive.research.jobs import SUMMARY, read_summary
from qtvlive.review.index import EventIndex
from qtvlive.review.input_ecg import InputEcg
from qtvlive.spans import Span
from qtvlive.store import correcting, layout
from qtvlive.store.case import Case, analysed_case, read_table, recorded_case
from qtvlive.store.corrections import CorrectionFile, MoveTEnd
from qtvlive.store.excerpts import Samples
from qtvlive.store.salvage import Salvaged
from qtvlive.store.timeline import between

# What the page needs on opening, so that one pass over the windows gives it all.
FIRST_READ = (
    "time_s",
    "hr_bpm",
    "qtc_ms",
    "pvc_per_min",
    "qtvi",
    "pairs",
    "qtrr_nn",
    "qt_unsure",
    "qtc_since_dose_ms",
    "af_burden",
)
_CLOCK_STEP_S = 0.05
_AHEAD_S = 30.0  # corrected beyond what was asked for, as the next request is likely to want it


class Ecg(NamedTuple):
    """`samples` has a column for each lead, and NaN where there is no ECG."""

    first_s: float
    fs: float
    samples: Samples

    @property
    def times_s(self) -> NDArray[np.float64]:
        return self.first_s + np.arange(len(self.samples)) / self.fs


class Part(ABC):
    """`case` has the alarms, but neither beats nor windows."""

    case: Case
    measured_beats: EventIndex[Beat]
    measured_windows: EventIndex[Window]
    file: CorrectionFile
    gaps: Sequence[Span] = ()
    is_open = False  # it may still be growing
    offset_s = 0.0  # from its own times to those of the stay
    _corrected: tuple[object, Span, list[Beat], list[float]] = None, (0.0, 0.0), [], []

    @abstractmethod
    def refresh(self) -> bool:
        """Take in what has changed on the disk but for the corrections, and say whether anything has."""

    def clock(self) -> list[tuple[float, float]]:
        """Times, and what the clock said at each, in seconds since 1970. Empty if that is not known."""
        start = self.case.start_time  # one without a zone is passed on as it reads
        return [(0.0, start.replace(tzinfo=start.tzinfo or UTC).timestamp())] if start else []

    @abstractmethod
    def _samples(self, start: int, stop: int) -> Samples: ...

    def close(self) -> None:  # noqa: B027 - a recording holds nothing open
        """Release its input."""

    @property
    def notes(self) -> list[str]:
        return list(self.case.notes)

    @property
    def problems(self) -> list[str]:
        """What is missing from the screen that ought to be on it."""
        return [*self.measured_beats.problems, *self.measured_windows.problems, *self.file.notes]

    def ecg(self, start_s: float, end_s: float) -> Ecg:
        fs = self.case.fs or 1.0
        start, stop = math.floor(max(start_s, self.case.start_s) * fs), math.ceil(min(end_s, self.case.end_s) * fs)
        return Ecg(start / fs, fs, self._samples(start, max(start, stop)))

    def beats(self, start_s: float, end_s: float) -> list[Beat]:
        return self.beats_and_unmatched(start_s, end_s)[0]

    def beats_and_unmatched(self, start_s: float, end_s: float) -> tuple[list[Beat], int]:
        state = self.measured_beats, self.measured_beats.size, self.file.standing
        held_state, held, beats, unmatched = self._corrected
        if held_state != state or start_s < held[0] or end_s > held[1]:
            measured, changes = self.measured_beats.between, correcting.of_beats(self.file.standing)
            span = start_s - correcting.lead_in_s(changes), end_s + _AHEAD_S + correcting.CONTEXT_S
            if not (changes := correcting.touching(changes, *span)):
                return measured(start_s, end_s), 0
            beats, unmatched = correcting.corrected_beats(measured(*span), changes, self.case.config, measured)
            self._corrected = state, (start_s, end_s + _AHEAD_S), beats, unmatched
        return between(beats, start_s, end_s), sum(start_s <= time_s < end_s for time_s in unmatched)

    def windows(self, start_s: float, end_s: float) -> list[Window]:
        config, all_changes = self.case.config, correcting.of_beats(self.file.standing)
        reach_s, until_s = correcting.reach_s(config), end_s + config.window.step_s
        if not (changes := correcting.touching(all_changes, start_s - reach_s, until_s)):
            return self.measured_windows.between(start_s, end_s)
        # Whether there is AF depends on where the counting begins, and the report begins at the correction.
        causes_s = [each.span[0] - correcting.SAME_BEAT_S for each in changes if not isinstance(each, MoveTEnd)]
        has_af = causes_s and any(each.af_burden for each in self.measured_windows.between(start_s - reach_s, end_s))
        from_s = max(min(start_s, *causes_s), start_s - reach_s) if has_af else start_s
        span = from_s - reach_s, until_s
        windows, changes = self.measured_windows.between(from_s, end_s), correcting.touching(all_changes, *span)
        measured = self.measured_beats.between(*span)
        return between(
            correcting.corrected_windows(windows, measured, self.beats(*span), changes, config), start_s, end_s
        )


class RecordedPart(Part):
    def __init__(self, folder: Path) -> None:
        self._folder, self._events = folder, folder / layout.EVENTS
        self._alarms: dict[tuple[int, float], Alarm] = {}
        self._sizes: list[int] | None = None
        self.measured_beats = EventIndex(self._events, Beat)
        self.measured_windows = EventIndex(self._events, Window, FIRST_READ, self._take_alarm)
        self.refresh()
        self.file = CorrectionFile(folder, self.case.identity)

    def refresh(self) -> bool:
        paths = (self._folder / name for name in (layout.NOTES, layout.SIGNAL, layout.EVENTS))
        if (sizes := [path.stat().st_size if path.exists() else -1 for path in paths]) == self._sizes:
            return False
        self.measured_beats.grow()
        self.measured_windows.grow()
        self.recording = recording = Salvaged(self._folder)  # after the events, which never run ahead of the samples
        case, self._last_s = recorded_case(recording, list(self._alarms.values())), self.measured_beats.last_s()
        self.case, self._sizes = replace(case, end_s=max(case.end_s, self._last_s)), sizes
        self.is_open, fs = not recording.notes_of("end"), recording.info.fs
        holes = recording.notes_of("gap", "lost")
        self.gaps = [(note.sample / fs, (note.sample + note.fields["samples"]) / fs) for note in holes]
        return True

    @property
    def problems(self) -> list[str]:
        found = [*self.recording.caveats()[self.is_open :], *super().problems]  # being open is only a note
        if self._last_s > self.recording.end_s + 1:
            found.append(f"{layout.SIGNAL} ends {self._last_s - self.recording.end_s:.0f} s before the last beat")
        return found

    def _take_alarm(self, line: bytes) -> None:
        """A damaged line is counted among the beats."""
        with suppress(LookupError, TypeError, ValueError):
            if isinstance(event := layout.event_from(orjson.loads(line)), Alarm):
                self._alarms[event.id, event.raised_s + 0] = event

    def clock(self) -> list[tuple[float, float]]:
        if not self.case.utc_at:
            return super().clock()
        anchors = [(self.case.start_s, self.recording.utc_at(self.case.start_s))]
        for note in self.recording.notes_of("clock"):  # only those at which it has moved against the samples
            time_s, utc = note.sample / self.recording.info.fs, layout.utc_seconds(note.fields["utc"])
            if abs(utc - time_s - anchors[-1][1] + anchors[-1][0]) > _CLOCK_STEP_S:
                anchors.append((time_s, utc))
        return anchors

    def _samples(self, start: int, stop: int) -> Samples:
        samples = np.full((stop - start, len(self.case.lead_names)), np.nan, np.float32)
        first, end = max(start, self.recording.info.start_sample), min(stop, self.recording.end_sample)
        try:
            if first < end:
                samples[first - start : end - start] = self.recording.samples(first, end)
            return samples
        except (OSError, ValueError) as error:
            raise InputError(f"{layout.SIGNAL} can no longer be read ({error}); check {self._folder}") from None


class AnalysedPart(Part):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stamp: int | None = None
        self._input: InputEcg | None = None
        self.refresh()

    def refresh(self) -> bool:
        """The summary is the last file that a new analysis replaces."""
        folder = self._folder
        if (stamp := (folder / SUMMARY).stat().st_mtime_ns) == self._stamp and self._input:
            was = self._input.missing
            self._input.check()
            return was != self._input.missing
        self.case = analysed_case(folder, tables=False)
        self.gaps = self.case.gaps or ()
        self.close()
        with ThreadPoolExecutor(1) as pool:  # hashing a week's input takes as long as reading its tables
            opening = pool.submit(InputEcg, read_summary(folder))
            self._read_alarms()
            self.measured_beats = EventIndex(folder / "beats.csv", Beat)
            self.measured_windows = EventIndex(folder / "windows.csv", Window, FIRST_READ)
        self._input, self._stamp = opening.result(), stamp
        self.file = CorrectionFile(folder, self.case.identity)
        return True

    def _read_alarms(self) -> None:
        self._alarm_problems = []
        try:
            self.case = replace(self.case, alarms=list(read_table(self._folder / "alarms.csv", Alarm)))
        except (OSError, LookupError, TypeError, ValueError, csv.Error) as error:
            self._alarm_problems = [
                f"there are no alarms: alarms.csv cannot be read ({error}); run `qtvlive analyze` again"
            ]

    def close(self) -> None:
        if self._input:
            self._input.close()

    @property
    def problems(self) -> list[str]:
        missing = self._input.missing if self._input else None
        return [*filter(None, [missing]), *self._alarm_problems, *super().problems]

    def _samples(self, start: int, stop: int) -> Samples:
        assert self._input
        return self._input.samples(start, stop)
