"""The case of a recording or a stay: its recordings placed on one clock, with what the notes and the journal add."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qtvlive.clock import Clock
from qtvlive.config import Config, Limits
from qtvlive.errors import InputError
from qtvlive.spans import without
from qtvlive.store import layout
from qtvlive.store.absences import Absence
from qtvlive.store.case import Case, Remark, Segment
from qtvlive.store.event_files import EventFile, StoredEvents
from qtvlive.store.members import Members
from qtvlive.store.recording import Note, Recording

_SAME_RUN_S = 2.0  # within this, the clock agrees that the sample count went on
_LATE_S = 3.0  # the newest samples may be this old while all is well
_SAME_ACT_S = 2.0  # between a command's line in the journal and its note in the recording


class Placed(NamedTuple):
    recording: Recording
    shift: int  # from its own sample numbers to the case's

    @property
    def shift_s(self) -> float:
        return self.shift / self.recording.info.fs

    @property
    def span(self) -> tuple[float, float]:
        return self.time_s(self.recording.info.start_sample), self.time_s(self.recording.end_sample)

    def time_s(self, sample: int) -> float:
        return (sample + self.shift) / self.recording.info.fs


def place(recordings: Sequence[Recording]) -> list[Placed]:
    """The clock tells how long a live stay's gap was. A clock that was set back cannot make recordings overlap."""
    placed = [Placed(recording, 0) for recording in recordings[:1]]
    for recording in recordings[1:]:
        before, fs, is_live = placed[-1], recording.info.fs, recording.info.kind == "live"
        end, start = round(before.span[1] * fs), recording.info.start_sample
        counted = start + before.shift - end if before.recording.info.fs == fs else -1
        timed = recording.clock.utc_at(recording.start_s) - before.recording.clock.utc_at(before.recording.end_s)
        goes_on = not is_live or recording.has_same_engine or abs(timed - counted / fs) < _SAME_RUN_S
        shift = before.shift if counted >= 0 and goes_on else end + max(round(timed * fs), 0) * is_live - start
        placed.append(Placed(recording, shift))
    return placed


def recorded_case(members: Members, reported: StoredEvents | None = None) -> Case:
    """`reported` is what has been read of it so far."""
    placed, infos = place(members.recordings), [recording.info for recording in members.recordings]
    first = members.recordings[0] if placed else None
    clock = _clock(placed, members)
    live = clock if all(info.kind == "live" for info in infos) else None
    start_s, end_s = _span(placed, members, live)
    log, doses = _remarks(placed, members, live)
    bed, patient = members.named
    return Case(
        start_s,
        end_s,
        segments=[_segment(each, before) for before, each in zip([None, *placed], placed, strict=False)],
        reported=StoredEvents([EventFile(x.recording.folder / layout.EVENTS, x.shift_s) for x in placed], reported),
        configs=list(_configs(placed, live)) or [(start_s, Config())],
        source=infos[0].name if infos else "none",
        origin=next((x.origin for x in infos if x.origin != "live"), "simulated" if members.test_data else "live"),
        version=first.version if first else "",
        folder=members.folder,
        record=Path(layout.HEADER).stem,
        record_start_s=first.start_s if first else 0.0,
        clock=clock,
        bed=bed,
        patient=patient,
        admitted_utc=members.admitted_utc or (first.started_utc if first else None),
        discharged_utc=members.discharged_utc,
        is_open=bool(placed) and not placed[-1].recording.notes_of("end"),
        calibrated=all(info.calibrated for info in infos),
        no_variability=next((info.no_variability for info in infos if info.no_variability), None),
        unrecorded=list(_unrecorded(placed, members, live, (start_s, end_s))),
        ecg_lost=[
            (x.time_s(x.recording.stored_sample), x.span[1]) for x in placed if layout.SIGNAL in x.recording.problems
        ],
        log=[each for each in log if each.text not in {note for info in infos for note in info.notes}],
        doses=doses,
        resets_s=[each.time_s(note.sample) for each in placed for note in each.recording.actions("reset_baseline")],
        resumed=bool(first and any(x.sample == first.info.start_sample for x in first.actions("restore_baseline"))),
        remarks=list(dict.fromkeys(_caveats(members))),
        damage=members.problems,
    )


def _segment(placed: Placed, before: Placed | None) -> Segment:
    recording, info = placed.recording, placed.recording.info
    goes_on = before is not None and before.shift == placed.shift and recording.has_same_engine
    facts = placed.shift_s, recording.folder, recording.identity, goes_on
    why = f"{layout.SIGNAL} is missing or empty" if recording.stored_sample == info.start_sample else None
    changes = [(placed.time_s(sample), names) for sample, names in recording.lead_changes]
    more: dict[str, Any] = {"lead_changes": changes, "beside": recording.beside, "theirs": recording.theirs}
    return Segment(placed.span, info.fs, info.lead_names, recording.samples, lambda: why, *facts, **more)


def _clock(placed: Sequence[Placed], members: Members) -> Clock | None:
    if not placed:
        return Clock([(0.0, members.admitted_utc or 0.0)])
    if placed[0].recording.info.kind != "live":
        return Clock.starting(placed[0].recording.info.start_time)
    readings = []
    for each in placed:
        own, start_s = each.recording.clock, each.recording.start_s
        readings += [(time_s + each.shift_s, utc) for time_s, utc in [(start_s, own.utc_at(start_s)), *own.readings]]
    return Clock(readings).thinned()


def _span(placed: Sequence[Placed], members: Members, clock: Clock | None) -> tuple[float, float]:
    """A stay runs from admission to discharge, or to now. Samples stand still while the cable is out."""
    start_s, end_s = (placed[0].span[0], placed[-1].span[1]) if placed else (0.0, 0.0)
    if clock is None:
        return start_s, end_s
    notes = placed[-1].recording.notes if placed else []
    last_utc = [layout.utc_seconds(note.fields["utc"]) for note in notes if note.kind == "log" and "utc" in note.fields]
    states = [note.fields["state"] for note in notes if note.kind == "alarm" and note.fields.get("kind") == "no_data"]
    if is_unplugged := states[-1:] == ["active"]:
        last_utc += [layout.utc_seconds(note.fields["utc"]) for note in notes[-1:] if "utc" in note.fields]
    is_waiting = is_unplugged and not any(note.kind == "end" for note in notes) and not members.goes_on
    last_utc += [members.ended_utc or (time.time() if members.is_open or is_waiting else -math.inf)]
    if (until_s := clock.time_at(max(last_utc))) > end_s + _LATE_S:
        end_s = until_s
    first = placed[0].recording if placed else None
    began_s = clock.time_at(members.admitted_utc or (first.started_utc if first else 0.0))
    opening = (
        [note.fields["samples"] for note in first.notes_of("gap") if note.sample == first.info.start_sample]
        if first
        else []
    )
    if first and opening:  # the gap may have begun before this patient came
        start_s = min(max(start_s, began_s), start_s + sum(opening) / first.info.fs)
    return began_s if members.admitted_utc and began_s < start_s - _LATE_S else start_s, end_s


def _unrecorded(
    placed: Sequence[Placed], members: Members, clock: Clock | None, span: tuple[float, float]
) -> Iterator[Absence]:
    breaks = without(span, (each.span for each in placed))
    yield from (Absence(*each, "not_monitored") for each in breaks if each[1] - each[0] > 1e-6)
    for each in placed:
        for note in each.recording.notes_of("gap", "lost"):
            cause = "lost" if note.kind == "lost" else "not_monitored"
            yield Absence(each.time_s(note.sample), each.time_s(note.sample + note.fields["samples"]), cause)
    for time_s in [clock.time_at(utc) for utc in members.missing_utc] if clock else ():
        yield from (
            Absence(max(start, time_s), end, "missing") for start, end in breaks if start - _LATE_S <= time_s < end
        )


def _timed(placed: Placed, note: Note, clock: Clock | None) -> float:
    """An action has no time of day, but the line that tells of it follows it."""
    time_s = placed.time_s(note.sample)
    if clock and note.kind == "action" and (what := {"mark_dose": "dose", "set_limits": "limits"}[note.fields["name"]]):
        notes = placed.recording.notes
        later = notes[next(number for number, each in enumerate(notes) if each is note) :]
        note = next((each for each in later if each.sample == note.sample and each.fields.get("what") == what), note)
    return (
        max(time_s, clock.time_at(layout.utc_seconds(note.fields["utc"]))) if clock and "utc" in note.fields else time_s
    )


def _remarks(placed: Sequence[Placed], members: Members, clock: Clock | None) -> tuple[list[Remark], list[Remark]]:
    """The log and the doses. What was done while no recording ran, or just before a crash, is in the journal alone."""
    log, doses, known = list[Remark](), list[Remark](), set[tuple[Any, str]]()
    for each in placed:
        for note in each.recording.notes_of("log"):
            log.append(Remark(_timed(each, note, clock), note.fields["text"], note.fields["what"]))
            known.add((note.fields.get("utc"), note.fields["text"]))
        for note in each.recording.actions("mark_dose"):
            doses.append(Remark(_timed(each, note, clock), str(note.fields["arguments"].get("text", ""))))
    recorded = list(doses)
    for entry in members.entries if clock else ():
        time_s = clock.time_at(layout.utc_seconds(entry["utc"])) if clock else 0.0
        if entry["entry"] == "note" and entry["who"] and (entry["utc"], entry["text"]) not in known:
            log.append(Remark(time_s, entry["text"], entry["what"]))
        elif entry["entry"] == "command" and entry["command"].get("do") == "dose":
            dose = Remark(time_s, str(entry["command"].get("text", "")))
            doses += [dose] * all(x.text != dose.text or abs(x.time_s - time_s) > _SAME_ACT_S for x in recorded)
    return sorted(log, key=lambda each: each.time_s), sorted(doses)


def _configs(placed: Sequence[Placed], clock: Clock | None) -> Iterator[tuple[float, Config]]:
    for each in placed:
        yield each.span[0], (config := each.recording.config)
        for note in each.recording.actions("set_limits"):
            with suppress(InputError):  # as the monitor refused them too
                yield _timed(each, note, clock), (config := config.changed({"limits": note.fields["arguments"]}))


def _caveats(members: Members) -> Iterator[str]:
    def method(recording: Recording) -> Config:
        """Without what may be changed at the bedside."""
        return replace(recording.config, limits=Limits(), qt=replace(recording.config.qt, lead=None))

    recordings, several = members.recordings, len(members.recordings) > 1
    if several:
        yield f"this stay has {len(recordings)} recordings, with a gap wherever nothing was recorded"
    elif recordings and recordings[0].continues:
        yield f"it continues the recording {recordings[0].continues.name}"
    if members.goes_on:
        yield f"the stay goes on after this recording; for all of it, name {members.goes_on}"
    if members.is_open:
        yield "the patient has not been discharged, so the stay runs up to now"
    for recording in recordings[1:]:
        if method(recording) != method(recordings[0]):
            yield f"{recording.folder.name} was measured with other settings than the first recording"
    for recording in recordings:
        if not recording.notes_of("end"):
            which = recording.folder.name if several else "the recording"
            yield f"{which} was not closed: it was cut short, or is still being written"
        yield from recording.info.notes
