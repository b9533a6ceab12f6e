"""A stay's recordings, read as one: a single timeline, with a gap wherever nothing was recorded."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qtvlive.alarms.tracker import FIRST_ID, cleared
from qtvlive.config import Config, Limits
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Beat, Event, Window
from qtvlive.store import layout
from qtvlive.store.reader import Note, Recording
from qtvlive.store.stay import StoredStay

E = TypeVar("E", Beat, Window, Alarm)

_SAME_RUN_S = 2.0  # within this, the clock agrees that the sample count went on
_TIMES = ("time_s", "qrs_onset_s", "t_peak_s", "t_end_s", "reported_s", "raised_s", "cleared_s", "began_s")


class Part(NamedTuple):
    recording: Recording
    shift: int  # from its own sample numbers to the stay's

    @property
    def start(self) -> int:
        return self.recording.info.start_sample + self.shift

    @property
    def end(self) -> int:
        return self.recording.end_sample + self.shift


def open_recording(folder: Path) -> Recording:
    """Of a stay, or a single one."""
    return JoinedRecording(StoredStay(folder)) if layout.is_stay(folder) else Recording(folder)


def readable_parts(folder: Path) -> list[Path]:
    """Itself, or the recordings of a stay whose rate or leads change. Damage is left for the reader to name."""
    with suppress(InputError):
        recordings = StoredStay(folder).recordings() if layout.is_stay(folder) else []
        if len({_form(Recording(each)) for each in recordings}) > 1:
            return recordings
    return [folder]


def _form(recording: Recording) -> tuple[float, Sequence[str]]:
    return recording.info.fs, recording.info.lead_names


def _method(config: Config) -> Config:
    """Without what may be changed at the bedside, which the notes of a recording follow."""
    return replace(config, limits=Limits(), qt=replace(config.qt, lead=None))


def _form_text(recording: Recording) -> str:
    return f"{', '.join(recording.info.lead_names)} at {recording.info.fs:g} Hz"


class JoinedRecording(Recording):
    """Its times go on from those of the first recording."""

    def __init__(self, stay: StoredStay) -> None:
        self._stay, recordings = stay, [Recording(folder) for folder in stay.recordings()]
        if not recordings:
            why = "its recordings are missing or damaged" if stay.listed() else "no samples were recorded in it"
            raise InputError(f"the stay {stay.folder} has no ECG, as {why}; `qtvlive stays` lists the other stays")
        super().__init__(recordings[0].folder)
        self.folder, self._parts = stay.folder, [Part(recordings[0], 0)]
        for recording in recordings[1:]:
            if _form(recording) != _form(self):
                raise InputError(
                    f"this stay cannot be read as one, as its signal changes from {_form_text(self)} to "
                    f"{_form_text(recording)}; name one of its recordings, such as {recording.folder}"
                )
            self._parts.append(Part(recording, shift_after(self._parts[-1], recording)))
        self.end_sample = self._parts[-1].end
        self.end_s = self.end_sample / self.info.fs
        infos = [recording.info for recording in recordings]
        self.info = replace(
            self.info,
            end_sample=self.end_sample,
            calibrated=all(info.calibrated for info in infos),
            notes=tuple(dict.fromkeys(note for info in infos for note in info.notes)),
            no_variability=next((info.no_variability for info in infos if info.no_variability), None),
        )

    def parts(self) -> list[tuple[Recording, float]]:
        """Each recording, and the seconds from its own times to the stay's."""
        return [(recording, shift / self.info.fs) for recording, shift in self._parts]

    def files(self) -> tuple[Path, ...]:
        return tuple(path for part in self._parts for path in part.recording.files())

    def samples(self, start: int, stop: int) -> NDArray[np.float64]:
        samples = np.full((stop - start, len(self.info.lead_names)), np.nan)
        for part in self._parts:
            if (low := max(start, part.start)) < (high := min(stop, part.end)):
                samples[low - start : high - start] = part.recording.samples(low - part.shift, high - part.shift)
        return samples

    @cached_property
    def notes(self) -> list[Note]:
        notes: list[Note] = []
        for before, part in zip([None, *self._parts], self._parts, strict=False):
            notes += self._joint(before, part) if before else []
            for note in part.recording.notes:
                is_last_gap = note.kind == "gap" and note.sample == part.recording.end_sample
                if not (is_last_gap and part is not self._parts[-1]) and not (before and note.fields.get("carried")):
                    notes.append(replace(note, sample=note.sample + part.shift))
        return sorted([*notes, *self._unrecorded_log(notes)], key=lambda note: note.sample)

    def events(self) -> Iterator[Event]:
        """Each alarm has an id of its own, and one that its engine never cleared ends with its recording."""
        ids, lasting = (count(1), count(FIRST_ID)), dict[tuple[int, float], Alarm]()
        for before, part in zip([None, *self._parts], self._parts, strict=False):
            if before and not (before.shift == part.shift and _has_same_engine(part.recording)):
                for alarm in lasting.values():
                    yield cleared(alarm, before.end / self.info.fs, "ended: the recording stopped")
                lasting = {}
            for event in part.recording.events():
                event = _shifted(event, part.shift / self.info.fs)  # type: ignore[type-var]
                if isinstance(event, Alarm):
                    known = lasting.pop(key := (event.id, event.raised_s), None)
                    event = event._replace(id=known.id if known else next(ids[event.id >= FIRST_ID]))
                    lasting |= {} if event.phase == "cleared" else {key: event}
                yield event

    def windows(self) -> list[Window]:
        return [_shifted(each, part.shift / self.info.fs) for part in self._parts for each in part.recording.windows()]

    def caveats(self) -> list[str]:
        missing = self._stay.missing_recordings()
        found = [f"{missing} recording(s) of this stay have been moved or deleted, and are left out"] * bool(missing)
        if damaged := self._stay.damaged_lines:
            found.append(f"{layout.JOURNAL} has {damaged} damaged line(s), so a recording or a remark may be left out")
        if len(self._parts) == 1:
            return found + self._parts[0].recording.caveats()
        found += [f"this stay has {len(self._parts)} recordings, with a gap wherever nothing was recorded"]
        for part in self._parts[1:]:
            if _method(part.recording.config) != _method(self.config):
                found.append(f"{part.recording.folder.name} was measured with other settings than those named here")
        return found + [
            f"{part.recording.folder.name}: {caveat}" for part in self._parts for caveat in part.recording.caveats()
        ]

    @cached_property
    def _anchors(self) -> NDArray[np.float64]:
        fs, anchors = self.info.fs, []
        for recording, shift in self._parts:
            own = recording._anchors
            first = [[recording.start_s, recording.utc_at(recording.start_s)]]
            anchors.append(np.concatenate([first, own]) + np.array([shift / fs, 0.0]))
        return np.concatenate(anchors)

    def _joint(self, before: Part, part: Part) -> list[Note]:
        """What brings a monitor from the end of one recording to the start of the next."""
        config, at = part.recording.config, part.start
        notes = [Note(before.end, "gap", {"samples": at - before.end})] if at > before.end else []
        notes.append(Note(at, "lead_off", {"leads": [False] * len(self.info.lead_names)}))
        if _has_same_engine(part.recording):
            return notes
        calls = [("set_limits", config.limits.to_dict()), ("set_qt_lead", {"lead": config.qt.lead})]
        for what in ("timing", "rate", "variability"):
            calls.append(
                ("withhold", {"what": what, "reason": self.info.no_variability if what == "variability" else None})
            )
        return notes + [Note(at, "action", {"name": name, "arguments": arguments}) for name, arguments in calls]

    def _unrecorded_log(self, recorded: list[Note]) -> Iterator[Note]:
        for entry in unrecorded(self._stay, recorded) if self.info.kind == "live" else ():
            sample = round(self.time_at(layout.utc_seconds(entry["utc"])) * self.info.fs)
            yield Note(min(max(sample, self.info.start_sample), self.end_sample), "log", entry)


def unrecorded(stay: StoredStay, recorded: Iterable[Note]) -> list[dict[str, Any]]:
    """What people did while no recording ran, or just before a crash, is in the journal alone."""
    known = {(note.fields.get("utc"), note.fields["text"]) for note in recorded if note.kind == "log"}
    by_people = (entry for entry in stay.entries if entry["entry"] == "note" and entry["who"])
    return [entry for entry in by_people if (entry["utc"], entry["text"]) not in known]


def _has_same_engine(recording: Recording) -> bool:
    """It began after a long gap, and not after a restart."""
    return any(note.fields.get("carried") for note in recording.notes_of("action"))


def shift_after(before: Part, recording: Recording) -> int:
    """The clock tells how long a live stay's gap was. A clock that was set back cannot make recordings overlap."""
    fs, start = recording.info.fs, recording.info.start_sample
    counted = start + before.shift - before.end
    timed = round((recording.utc_at(recording.start_s) - before.recording.utc_at(before.recording.end_s)) * fs)
    is_live = recording.info.kind == "live"
    if counted >= 0 and (not is_live or _has_same_engine(recording) or abs(timed - counted) < _SAME_RUN_S * fs):
        return before.shift
    return before.end + (max(timed, 0) if is_live else 0) - start


def _shifted(event: E, by_s: float) -> E:
    if not by_s:
        return event
    times = {name: getattr(event, name, None) for name in _TIMES}
    moved = {name: round(time_s + by_s, 5) for name, time_s in times.items() if time_s is not None}
    return event._replace(**moved)
