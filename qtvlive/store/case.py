"""What a monitor saw, read back from a recording or from the folder that `analyze` wrote."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from qtvlive.analysis.rhythms import holes
from qtvlive.clock_span import WallClock
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Beat, Event, Window
from qtvlive.research.jobs import SUMMARY, is_analysis, read_summary
from qtvlive.spans import Span
from qtvlive.store import correcting, layout
from qtvlive.store.adjudication import Judged, judge
from qtvlive.store.columns import FIELD_TYPES, Columns, Gatherer, read_columns
from qtvlive.store.corrected_timeline import as_reviewed, with_corrections
from qtvlive.store.corrections import CorrectionFile, Entry
from qtvlive.store.excerpts import Excerpts, from_input, from_recording, recorded_gaps
from qtvlive.store.identity import analysis_identity, recording_identity
from qtvlive.store.joined import open_recording
from qtvlive.store.reader import Recording, stored_config
from qtvlive.store.salvage import Salvaged
from qtvlive.store.stay_corrections import corrections_of
from qtvlive.store.timeline import Timeline

E = TypeVar("E", Beat, Window, Alarm)


@dataclass(frozen=True)
class Case:
    """Times are those of the events. `alarms` has each alarm once, as it last stood."""

    folder: Path
    source: str
    origin: str
    version: str
    config: Config
    fs: float | None  # None for an analysis of a table of beats
    lead_names: Sequence[str]
    calibrated: bool
    start_s: float
    end_s: float
    beats: Columns[Beat]
    windows: Sequence[Window]
    alarms: Sequence[Alarm]
    notes: Sequence[str]
    record: str  # the name of the WFDB record that annotations go with
    record_start_s: float
    excerpts: Callable[[Sequence[Span], Sequence[int]], Excerpts]  # of these leads
    identity: str  # of the input, as corrections name it
    bed: str | None = None
    patient: str | None = None
    utc_at: Callable[[float], float] | None = None  # only for a live run
    log: Sequence[tuple[float, str]] = field(default_factory=list)
    resets_s: Sequence[float] = field(default_factory=list)
    resumed: bool = False
    start_time: datetime | None = None  # at time 0, by the clock of the file that was analysed
    doses: Sequence[tuple[float, str]] = ()  # the time and text of each mark
    no_variability: str | None = None  # why the source cannot support QT variability
    corrections: Sequence[Entry] = ()  # those that stand, and that the beats and windows follow
    verdicts: Mapping[Alarm, Judged] = field(default_factory=dict)
    gaps: Sequence[Span] | None = None  # in which nothing arrived; the analyses of the first release do not say

    @property
    def timeline(self) -> Timeline:
        events = self.beats, self.windows, self.alarms
        timeline = Timeline(
            self.start_s, self.end_s, *events, self.config, self.notes, self.gaps or (), self.no_variability
        )
        return as_reviewed(timeline, self.corrections)

    @property
    def window_columns(self) -> Columns[Window]:
        return Columns.of(Window, self.windows)

    def wall_clock(self) -> WallClock | None:
        if self.utc_at:
            return WallClock.local(self.utc_at, open_recording(self.folder).time_at)
        return WallClock.starting(self.start_time)

    def lead_label(self, lead: int) -> str:
        """Counted from 0. Many records call all their leads ECG."""
        name = self.lead_names[lead]
        return name if name and self.lead_names.count(name) == 1 else f"{name} {lead + 1}".strip()


def open_case(folder: Path, *, corrected: bool = True) -> Case:
    """With the corrections that were made in review, unless `corrected` is false. The notes say which."""
    folder = case_folder(folder)
    if layout.is_stored(folder):
        recording = open_recording(folder)
        case, file = recorded_case(recording, recording.events()), corrections_of(recording)
    else:
        case = analysed_case(folder)
        file = CorrectionFile(folder, case.identity)
    if not corrected:
        return replace(case, notes=[*case.notes, *correcting.ignored_notes(file)])
    timeline = with_corrections(case.timeline, file)
    verdicts, notes = judge(case.alarms, file.standing)
    return replace(
        case,
        beats=Columns.of(Beat, timeline.beats),
        windows=Columns.of(Window, timeline.windows),
        notes=[*timeline.notes, *notes],
        corrections=file.standing,
        verdicts=verdicts,
    )


def case_folder(folder: Path) -> Path:
    """A folder that holds just one recording or analysis stands for that."""
    folder = folder.expanduser()
    if not layout.is_stored(folder) and not is_analysis(folder):
        inside = sorted([*layout.recordings_at(folder), *(path.parent for path in folder.glob(f"*/{SUMMARY}"))])
        if len(inside) == 1:
            return inside[0]
        if inside:
            raise InputError(
                f"{folder} holds {len(inside)} recordings or analyses; name one of them, such as {inside[-1]}"
            )
        raise InputError(f"{folder} is no recording or analysis; name a folder that `monitor` or `analyze` wrote")
    return folder


def analysed_case(folder: Path, *, tables: bool = True) -> Case:
    """Uncorrected. Without `tables` it has no events, for a reader that picks its own."""
    try:
        case = _analysed(folder, read_summary(folder))
        if not tables:
            return case
        beats, windows = read_columns(folder / "beats.csv", Beat), read_columns(folder / "windows.csv", Window)
        alarms, gaps = list(read_table(folder / "alarms.csv", Alarm)), case.gaps if case.fs else holes(beats)
        return replace(case, beats=beats, windows=windows, alarms=alarms, gaps=gaps)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}; run `qtvlive analyze` again") from None
    except (AttributeError, LookupError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{folder} is not as `qtvlive analyze` wrote it ({error!r}); run that again") from None


def recorded_case(recording: Recording, events: Iterable[Event]) -> Case:
    """Uncorrected. `events` must hold at least the alarms."""
    info, beats, windows, changes = recording.info, Gatherer(Beat), Gatherer(Window), []
    for event in events:
        if isinstance(event, Beat):
            beats.add(event)
        elif isinstance(event, Window):
            windows.add(event)
        else:
            changes.append(event)
    alarms = _as_they_last_stood(changes)
    actions = [(note.sample / info.fs, note.fields["name"]) for note in recording.notes_of("action")]
    continued = [f"it continues the recording {recording.continues.name}"] if recording.continues else []
    return Case(
        folder=recording.folder,
        source=info.name,
        origin=info.origin,
        version=recording.version,
        config=recording.config,
        fs=info.fs,
        lead_names=info.lead_names,
        calibrated=info.calibrated,
        start_s=recording.start_s,
        end_s=_end_of_watching(recording, alarms),
        beats=beats.finished(),
        windows=windows.finished(),
        alarms=alarms,
        notes=[*recording.caveats(), *continued, *info.notes],
        record=Path(layout.HEADER).stem,
        record_start_s=recording.start_s,
        excerpts=partial(from_recording, recording),
        identity=recording_identity(recording),
        no_variability=info.no_variability,
        bed=recording.bed,
        patient=recording.patient,
        utc_at=recording.utc_at if info.kind == "live" else None,
        log=_log(recording),
        resets_s=[time_s for time_s, name in actions if name == "reset_baseline"],
        resumed=any(name == "restore_baseline" and time_s == recording.start_s for time_s, name in actions),
        start_time=info.start_time,
        doses=[
            (note.sample / info.fs, note.fields["arguments"].get("text", ""))
            for note in recording.notes_of("action")
            if note.fields["name"] == "mark_dose"
        ],
        gaps=recorded_gaps(recording),
    )


def _log(recording: Recording) -> list[tuple[float, str]]:
    """The samples stand still while no data comes, so a key pressed then is placed by the clock."""
    info, lines = recording.info, []
    for note in recording.notes_of("log"):
        time_s = note.sample / info.fs
        if info.kind == "live" and "utc" in note.fields:
            time_s += max(0.0, layout.utc_seconds(note.fields["utc"]) - recording.utc_at(time_s))
        if note.fields["text"] not in info.notes:
            lines.append((time_s, note.fields["text"]))
    return lines


def _end_of_watching(recording: Recording, alarms: Sequence[Alarm]) -> float:
    """A run that ended in a silence lasted longer than its samples."""
    ends = [recording.end_s, *(alarm.time_s for alarm in alarms)]
    if recording.info.kind == "live" and any(alarm.kind == "no_data" and alarm.cleared_s is None for alarm in alarms):
        stamped = [layout.utc_seconds(note.fields["utc"]) for note in recording.notes[-1:] if "utc" in note.fields]
        ends += [recording.end_s + utc - recording.utc_at(recording.end_s) for utc in stamped]
    return max(ends)


def _as_they_last_stood(changes: Iterable[Alarm]) -> list[Alarm]:
    alarms = {(change.id, change.raised_s): change for change in changes}
    return sorted(alarms.values(), key=lambda alarm: alarm.raised_s)


def _analysed(folder: Path, summary: Mapping[str, Any]) -> Case:
    source = summary["input"]["source"]
    folders = layout.recordings_at(Path(source)) if Path(source).is_absolute() else []
    recorded = (open_recording if layout.is_stay(folders[0]) else Salvaged)(folders[0]) if folders else None
    return Case(
        folder=folder,
        source=source,
        origin=summary.get("kind", "replay"),
        version=summary["version"],
        config=stored_config(summary["settings"]),
        fs=summary.get("fs"),
        lead_names=summary.get("leads", []),
        calibrated=summary.get("calibrated", True),
        start_s=float(summary["start_s"]),
        end_s=float(summary["end_s"]),
        beats=Columns.of(Beat, ()),
        windows=Columns.of(Window, ()),
        alarms=[],
        notes=summary["notes"],
        record=Path(layout.HEADER if recorded else source).stem,
        record_start_s=recorded.start_s if recorded else 0.0,
        excerpts=partial(from_input, summary),
        identity=analysis_identity(summary),
        no_variability=summary.get("no_variability") or (recorded and recorded.info.no_variability) or None,
        start_time=datetime.fromisoformat(summary["start_time"]) if summary.get("start_time") else None,
        doses=[(float(dose["time_s"]), dose["text"]) for dose in summary.get("doses", [])],
        gaps=[(float(start), float(end)) for start, end in summary["gaps"]] if "gaps" in summary else None,
    )


def read_table(path: Path, event_type: type[E]) -> Iterator[E]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            yield event_of_row(event_type, row)


def event_of_row(event_type: type[E], row: Mapping[str, str]) -> E:
    """Columns that the table lacks are absent, but each row needs its time."""
    float(row["raised_s" if event_type is Alarm else "time_s"])
    return event_type._make([parse(row[name]) if row.get(name) else None for name, parse in _PARSERS[event_type]])


_PARSERS: dict[type, list[tuple[str, Callable[[str], Any]]]] = {
    kind: [(name, "1".__eq__ if own is bool else own) for name, own in FIELD_TYPES[kind].items()]
    for kind in (Beat, Window, Alarm)
}
