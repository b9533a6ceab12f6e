"""A patient's time, on one clock: an analysis, a recording or a stay, with what was corrected in review."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from qtvlive.alarms.tracker import FIRST_ID, cleared
from qtvlive.clock import Clock
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import WINDOW_COLUMNS, Alarm, Beat, Event, LeadValues, Window
from qtvlive.spans import Span, without
from qtvlive.store import absences, upgrade
from qtvlive.store.absences import Absence
from qtvlive.store.beside import Beside
from qtvlive.store.corrected import EVER, Corrected
from qtvlive.store.correction_files import CorrectionFile, new_id, read_corrections, root_id
from qtvlive.store.corrections import Correction, Exclude, Saved, Verdict
from qtvlive.store.event_files import StoredEvents
from qtvlive.store.frames import column, during, events_of, frame_of, leads_of
from qtvlive.store.input_ecg import Samples
from qtvlive.store.theirs import COLUMNS, TheirFile
from qtvlive.store.verdicts import Judged, judge
from qtvlive.stream import Theirs, Tracing, Wave, names_in_turn
from qtvlive.text import clock_text, printable

_READ_AT_ONCE = 1 << 20  # samples, which take several times their room while they are read


class Excerpt(NamedTuple):
    """`samples` has a column for each lead, and NaN where there is no ECG."""

    first_s: float
    fs: float
    lead_labels: Sequence[str]
    samples: Samples

    @property
    def times_s(self) -> np.typing.NDArray[np.float64]:
        return self.first_s + np.arange(len(self.samples)) / self.fs


@dataclass(frozen=True)
class Segment:
    """One recording or analysis, placed on the case's clock."""

    span: Span
    fs: float | None  # None for a table of beats
    lead_names: Sequence[str] = ()
    samples: Callable[[int, int], Any] | None = None  # by its own sample numbers
    why_no_ecg: Callable[[], str | None] = lambda: None
    shift_s: float = 0.0  # from its own times to the case's
    folder: Path | None = None
    identity: str | None = None  # of the input, as corrections name it
    has_same_engine: bool = False  # as the one before it
    lead_changes: Sequence[tuple[float, Sequence[str]]] = ()  # the names from each of these times on
    beside: Beside | None = None
    theirs: TheirFile | None = None

    def names_during(self, span: Span) -> list[Sequence[str]]:
        """Those in force at its start, and after each change in it."""
        before = [self.lead_names, *(names for at_s, names in self.lead_changes if at_s <= span[0])]
        return [before[-1], *(names for at_s, names in self.lead_changes if span[0] < at_s < span[1])]

    @property
    def last_names(self) -> Sequence[str]:
        return self.lead_changes[-1][1] if self.lead_changes else self.lead_names

    @property
    def lead_labels(self) -> list[str]:
        return labels_of(self.names_during(self.span))

    def parts(self, span: Span) -> Iterator[tuple[int, int, int]]:
        """Its share of the span, a part at a time: the case's sample numbers from and until, and their shift."""
        start, stop = (
            round(time_s * (self.fs or 0)) for time_s in (max(span[0], self.span[0]), min(span[1], self.span[1]))
        )
        for at, end in pairwise([*range(start, stop, _READ_AT_ONCE), stop]):
            yield at, end, round(self.shift_s * (self.fs or 0))


def labels_of(each: Iterable[Sequence[str]]) -> list[str]:
    """Of leads that had these names in turn. Many records call all their leads ECG."""
    names = names_in_turn(each)
    return [x if x and names.count(x) == 1 else f"{x} {lead}".strip() for lead, x in enumerate(names, 1)]


class Remark(NamedTuple):
    """What a person did, at the time of day at which they did it; or what the monitor said beside its alarms."""

    time_s: float
    text: str
    what: str = "dose"


@dataclass(frozen=True, eq=False)
class Case:
    """It never changes: `refreshed` gives another once the files have. Nothing long is read before it is asked for."""

    start_s: float
    end_s: float
    segments: Sequence[Segment]
    reported: StoredEvents
    configs: Sequence[tuple[float, Config]]  # each with the time from which it holds
    source: str = ""
    origin: str = "replay"
    version: str = ""
    folder: Path | None = None
    record: str = ""  # the name of the WFDB record that annotations go with
    record_start_s: float = 0.0
    clock: Clock | None = None
    bed: str | None = None
    patient: str | None = None
    admitted_utc: float | None = None  # of a stay; or else when the recording began
    discharged_utc: float | None = None
    is_open: bool = False  # it may still be growing
    calibrated: bool = True
    no_variability: str | None = None  # why the source cannot support QT variability
    unrecorded: Sequence[Absence] | None = ()  # None if only the beats can tell
    ecg_lost: Sequence[Span] = ()  # of time that was monitored
    log: Sequence[Remark] = ()
    doses: Sequence[Remark] = ()
    resets_s: Sequence[float] = ()
    resumed: bool = False  # with the baselines of an earlier recording
    remarks: Sequence[str] = ()  # choices and caveats
    damage: Sequence[str] = ()  # of the files that hold no events
    counts: Mapping[str, int] = field(default_factory=dict)  # of each table's rows, as they were written
    saved: Sequence[Saved] = ()  # the corrections that stand
    is_corrected: bool = True
    is_part: bool = False  # of a longer case
    reopen: Callable[["Case"], "Case"] | None = None
    worked_out: dict[Any, Any] = field(default_factory=dict)  # for the corrections, and shared with later cases

    @classmethod
    def of(cls, events: Iterable[Event], start_s: float, end_s: float, config: Config, **facts: Any) -> Self:
        """Of events that are at hand, and were not stored."""
        events = list(events)
        beats, windows, alarms = ([x for x in events if isinstance(x, kind)] for kind in (Beat, Window, Alarm))
        reported = StoredEvents.held(frame_of(Beat, beats), frame_of(Window, windows), leads_of(windows), alarms)  # type: ignore[arg-type]
        facts = {"segments": [Segment((start_s, end_s), None)], **facts}
        return cls(start_s, end_s, reported=reported, configs=[(start_s, config)], **facts)

    @property
    def span(self) -> Span:
        return self.start_s, self.end_s

    def refreshed(self) -> "Case":
        return self.reopen(self) if self.reopen else self

    def part(self, start_s: float, end_s: float) -> Self:
        """The same, with a shorter span."""
        if start_s > self.end_s:
            raise InputError(f"--start is past the end, {clock_text(self.end_s)}; give an earlier time")
        span = max(start_s, self.start_s), min(end_s, self.end_s)
        return replace(self, start_s=span[0], end_s=span[1], is_part=span[1] < self.end_s)

    def when(self, time_s: float) -> str:
        """The time of day, or else the time since the first sample."""
        return (self.clock and self.clock.text(time_s)) or clock_text(max(0, time_s))

    # Settings and signal

    @property
    def config(self) -> Config:
        return self.config_at(self.start_s)

    def config_at(self, time_s: float) -> Config:
        return next((config for at_s, config in reversed(self.configs) if at_s <= time_s), self.configs[0][1])

    def segment_at(self, time_s: float) -> Segment:
        """In a break, the one before it."""
        started = (each for each in reversed(self.segments) if each.span[0] <= time_s)
        return next(started, self.segments[0] if self.segments else Segment(self.span, None))

    def why_no_ecg(self) -> str | None:
        """If there is none at all."""
        reasons = [each.why_no_ecg() for each in self.segments] or ["nothing was recorded"]
        return reasons[0] if all(reasons) else None

    def ecg(self, span: Span) -> list[Excerpt]:
        """One for each rate and set of leads that was recorded in the span, the longest first."""
        found = []
        for (fs, _), segments in self._alike(span).items():
            first, labels = round(span[0] * fs), labels_of(x for each in segments for x in each.names_during(span))
            found.append(
                Excerpt(first / fs, fs, labels, np.full((round(span[1] * fs) - first, len(labels)), np.nan, np.float32))
            )
            for each in segments:
                for at, end, shift in each.parts(span) if each.samples else ():
                    found[-1].samples[at - first : end - first] = each.samples(at - shift, end - shift)  # type: ignore[misc]
        return found

    @cached_property
    def hookups(self) -> list[tuple[float, tuple[str, ...]]]:
        """Of each segment, the rate and the leads. One that goes on after a change of lead counts as the one before."""
        found = [(each.fs or 0.0, tuple(each.lead_names)) for each in self.segments]
        for place, (before, each) in enumerate(pairwise(self.segments), 1):
            if (before.fs, *before.last_names) == (each.fs, *each.lead_names):
                found[place] = found[place - 1]
        return found

    def _alike(self, span: Span) -> dict[tuple[float, tuple[str, ...]], list[Segment]]:
        """The segments with samples in the span by their hookup, that with the longest first."""
        found: dict[tuple[float, tuple[str, ...]], list[Segment]] = {}
        for hookup, each in zip(self.hookups, self.segments, strict=True):
            if each.fs and each.samples and each.span[0] < span[1] and each.span[1] > span[0]:
                found.setdefault(hookup, []).append(each)
        return dict(
            sorted(
                found.items(), key=lambda own: min(max(x.span[0], span[0]) - min(x.span[1], span[1]) for x in own[1])
            )
        )

    def waves(self, span: Span) -> list[Tracing]:
        """Those beside the ECG that have a value in the span."""
        found: dict[tuple[Wave, float], Tracing] = {}
        for each in self.segments:
            for at, end, shift in each.parts(span):
                if not (each.fs and each.beside and each.beside.waves):
                    break
                fs, first, stop = each.fs, round(span[0] * each.fs), round(span[1] * each.fs)
                for wave, held in zip(each.beside.waves, each.beside.held(at - shift, end - shift).T, strict=True):
                    if np.isfinite(held).any():
                        share, values = wave.share_of(fs), wave.thinned(held, at, fs, with_first=at == first)
                        if (wave, fs) not in found:
                            blank = np.full((stop - 1) * share // 1 + 1 - first * share // 1, np.nan, np.float32)
                            found[wave, fs] = wave.tracing(first, fs, blank)
                        until = (end - 1) * share // 1 + 1 - first * share // 1
                        found[wave, fs].values[until - len(values) : until] = values
        return list(found.values())

    def paced_s(self, span: Span) -> np.typing.NDArray[np.float64]:
        """The times of the source's pace markers."""
        found = [
            (each.beside.paced(at - shift, end - shift) + shift) / each.fs
            for each in self.segments
            for at, end, shift in each.parts(span)
            if each.fs and each.beside
        ]
        return np.concatenate([np.empty(0), *found])

    def theirs(self, span: Span | None = None) -> pd.DataFrame:
        """What the hospital monitor said, whenever that changed and every few seconds."""
        rows, texts = [np.empty((0, len(COLUMNS) - 1))], [np.empty(0, object)]
        for each in self.segments:
            if each.theirs:
                (table, alarms), (start_s, end_s) = each.theirs.read(), self.bounds(span)
                edges_s = start_s, min(end_s, each.span[1] + 1e-5)  # its file may have grown since
                table = table[slice(*(table[:, 0] + each.shift_s).searchsorted(edges_s))]
                rows.append(table[:, :-1] + np.eye(len(COLUMNS) - 1)[0] * each.shift_s)
                worded = np.array([printable(Theirs(alarms=own).alarms_text) for own in alarms], object)
                texts.append(worded[table[:, -1].astype(int)])
        return pd.DataFrame(np.concatenate(rows), columns=COLUMNS[:-1]).assign(
            alarms=pd.Series(np.concatenate(texts), dtype=str)
        )

    # Events

    @cached_property
    def events(self) -> Corrected:
        doses_s = [dose.time_s for dose in self.doses]
        return Corrected(self.reported, self.corrections, self.config_at, doses_s, self.worked_out)

    def bounds(self, span: Span | None = None) -> Span:
        """A span's end belongs to the next span, unless nothing follows."""
        start_s, end_s = span or self.span
        return max(start_s, self.start_s), math.inf if end_s >= self.end_s and not self.is_part else end_s

    @cached_property
    def outline(self) -> pd.DataFrame:
        """Every beat's time, RR, label, reason, rhythm and pattern, also before and after a `part`."""
        return self.events.outline

    def beats(self, span: Span | None = None, names: Sequence[str] = Beat._fields) -> pd.DataFrame:
        """`names` begin with `time_s`."""
        return self.events.beats(self.bounds(span), names)

    def windows(
        self, span: Span | None = None, names: Sequence[str] = WINDOW_COLUMNS, *, wait: bool = True
    ) -> pd.DataFrame:
        return self.events.windows(self._window_bounds(span), names, wait=wait)

    def leads(self, span: Span | None = None) -> pd.DataFrame:
        """A row for each of those windows and each lead."""
        return self.events.leads(self._window_bounds(span))

    def window_events(self, span: Span | None = None) -> list[Window]:
        """With their leads, as the monitor gave them."""
        leads = {at_s: tuple(own) for at_s, own in groupby(events_of(LeadValues, self.leads(span)), lambda x: x.time_s)}
        return [each._replace(leads=leads.get(each.time_s, ())) for each in events_of(Window, self.windows(span))]

    def _window_bounds(self, span: Span | None) -> Span:
        """A window belongs to the span in which it ends, be that at its very end."""
        start_s, end_s = self.bounds(span)
        return math.nextafter(start_s, math.inf), math.nextafter(end_s, math.inf)

    def trends(
        self, span: Span | None = None, names: Sequence[str] = WINDOW_COLUMNS, *, wait: bool = True
    ) -> pd.DataFrame:
        """The windows that end on an ECG. The others only repeat what was known before it was lost."""
        windows = self.windows(span, names, wait=wait)
        return windows[~absences.without_ecg(column(windows, "time_s"), self.absences)]

    @cached_property
    def all_alarms(self) -> list[Alarm]:
        """Each once, as it last stood. One that its engine never cleared ends with its recording."""
        found: dict[tuple[int, int, float], Alarm] = {}
        engine, first = 0, 0
        for before, segment in zip([None, *self.segments], self.segments, strict=False):
            if before and not segment.has_same_engine:
                for key in list(found)[first:]:
                    if found[key].cleared_s is None:
                        found[key] = cleared(found[key], before.span[1], "ended: the recording stopped")
                engine, first = engine + 1, len(found)
            for path, changes in self.reported.alarms.items():
                own = changes if (path.parent == segment.folder if path else segment is self.segments[-1]) else ()
                found |= {(engine, change.id, change.raised_s): change for change in own}
        alarms = [each if each.began_s is not None else self._upgraded(each) for each in found.values()]
        ids = count(1), count(FIRST_ID)
        alarms = [each._replace(id=next(ids[each.id >= FIRST_ID])) for each in alarms] if engine else alarms
        return sorted(alarms, key=lambda alarm: alarm.raised_s)

    @cached_property
    def alarms(self) -> list[Alarm]:
        return self.alarms_during(self.span)

    def alarms_during(self, span: Span) -> list[Alarm]:
        """Those that were on at some time in it."""
        start_s, end_s = self.bounds(span)
        return [each for each in self.all_alarms if each.raised_s < end_s and ending(each) >= start_s]

    def alarm_spans(self, *kinds: str) -> list[Span]:
        """From raised to cleared, within the case."""
        alarms = (each for each in self.alarms if each.kind in kinds)
        return [(max(each.raised_s, self.start_s), min(ending(each), self.end_s)) for each in alarms]

    @cached_property
    def absences(self) -> list[Absence]:
        """The time that was not analysed, in order and never overlapping."""
        changes = (saved.correction for saved in self.corrections)
        excluded = [Absence(*change.span, "excluded") for change in changes if isinstance(change, Exclude)]
        found = absences.in_events(self.reported, self.all_alarms, self.span, self.unrecorded is None)
        return absences.apart([*(self.unrecorded or ()), *found, *self._damaged, *excluded], self.span)

    def monitored(self, less: Iterable[Span] = ()) -> list[Span]:
        """The time with a signal, and so with a chance of a false alarm."""
        return without(self.span, [*(each[:2] for each in self.absences if each.cause in absences.NO_ECG), *less])

    # Review

    @property
    def corrections(self) -> list[Saved]:
        """Those that the beats and windows follow."""
        return list(self.saved) if self.is_corrected else []

    @cached_property
    def verdicts(self) -> dict[Alarm, Judged]:
        return judge(self.all_alarms, self.corrections)[0]

    def is_false(self, alarm: Alarm) -> bool:
        return alarm in self.verdicts and self.verdicts[alarm].verdict == "false"

    @property
    def correction_files(self) -> list[CorrectionFile]:
        return [CorrectionFile(each.folder, each.identity, each.shift_s) for each in self.segments if each.folder]

    def correct(self, correction: Correction, who: str) -> str:
        """Returns its id once it is on the disk. Each recording keeps its share, so that it can be moved alone."""
        edges_s = [*(each.span[0] for each in self.segments[1:]), math.inf]
        if isinstance(correction, Verdict):  # a bed's own alarm may be raised after the last sample
            spans = list(zip([-math.inf, *edges_s], (math.nextafter(x, -math.inf) for x in edges_s), strict=False))
        else:
            spans = [each.span for each in self.segments]
        shares = [(file, correction.within(*span)) for file, span in zip(self.correction_files, spans, strict=False)]
        if not any(share for _, share in shares):
            raise InputError("nothing was recorded at that time; choose a time within the recording")
        entry_id = new_id()
        for file, share in shares:
            if share:
                file.add(share.name, vars(share.shifted(-file.shift_s)), who, entry_id)
        return entry_id

    def undo(self, entry_id: str, who: str) -> None:
        if entry_id not in (saved.id for saved in read_corrections(self.correction_files)[0]):
            raise InputError("that correction has already been undone")
        for file in self.correction_files:
            for line_id in {line["id"] for line in file.lines() if line and root_id(line["id"]) == entry_id}:
                file.add("undo", {"id": line_id}, who, new_id())

    # What a reader must be told

    @property
    def followed(self) -> list[str]:
        changes = [saved for saved in self.corrections if saved.changes_beats]
        who = ", ".join(dict.fromkeys(saved.who for saved in changes))
        note = f"beats and indices follow {len(changes)} correction(s) by {who}; alarms are as they were raised"
        return [note] if changes else []

    @cached_property
    def problems(self) -> list[str]:
        """What ought to be there, and is not."""
        files = [f"{self._name(path)} {text}" for path, text in self._spoilt.items()]
        theirs = (each.theirs for each in self.segments if each.theirs)
        files += [f"{self._name(file.path)} {text}" for file in theirs if (text := file.problem)]
        lost = absences.sentences(self.absences, self.ecg_lost, self.when)
        return [*self.damage, *files, *lost]

    @property
    def unmatched(self) -> list[str]:
        counts = {
            "{} corrected beat(s) are not among the beats of this analysis": self.events.unmatched,
            "{} verdict(s) are on alarms that this analysis did not raise": judge(self.all_alarms, self.corrections)[1],
        }
        return [text.format(number) for text, number in counts.items() if number]

    @property
    def notes(self) -> list[str]:
        """All of it, for every output."""
        ignored = len(self.saved) - len(self.corrections)
        review = [f"the {ignored} correction(s) made in review are not applied"] if ignored else self.followed
        return list(dict.fromkeys([*self.problems, *self.remarks, *review, *self.unmatched]))

    def _name(self, path: Path) -> str:
        return f"{path.parent.name}/{path.name}" if len(self.segments) > 1 else path.name

    def _upgraded(self, alarm: Alarm) -> Alarm:
        return upgrade.alarm(alarm, self.config_at(alarm.raised_s).limits)

    @cached_property
    def _spoilt(self) -> dict[Path, str]:
        """The files of events that are not whole."""
        held = {"beats": len(self.reported.outline), "windows": len(self.reported.windows(EVER, ["time_s"]))}
        held["leads"] = len(self.reported.leads(EVER))
        held["alarms"] = sum(map(len, self.reported.alarms.values()))
        short = {
            (self.folder or Path()) / f"{name}.csv": f"holds {held[name]} of its {written} rows"
            for name, written in self.counts.items()
            if held[name] < written
        }
        return short | self.reported.problems

    @property
    def _damaged(self) -> list[Absence]:
        """The time whose events are not all there."""
        found, spoilt = [], Counter(path.parent for path in self._spoilt)
        for each in self.segments:
            if each.folder and each.fs and (spoilt[each.folder] or not self.counts):
                tables = during(self.reported.outline, each.span), self.reported.windows(each.span, ["time_s"])
                step_s, names = self.config_at(each.span[0]).window.step_s, {path.name for path in self._spoilt}
                found += absences.damaged(*tables, each.span, step_s, names if spoilt[each.folder] else set())
        return found


def ending(alarm: Alarm) -> float:
    return math.inf if alarm.cleared_s is None else alarm.cleared_s
