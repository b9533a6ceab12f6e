"""A recording or a stay as a source: the items just as the bed was given them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from qtvlive.clock import Clock
from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.leads import find_leads
from qtvlive.sources.stored import BLOCK_S, sample_span
from qtvlive.store import layout
from qtvlive.store.members import members_of
from qtvlive.store.recorded import Placed, place, recorded_case
from qtvlive.store.recording import Note, Recording
from qtvlive.stream import Action, Block, Gap, Item, Notice, Theirs


class RecordingSource(Source):
    """Times are those of its `case`, so `--start` counts as the recorded events do."""

    def __init__(self, text: str, options: SourceOptions) -> None:
        *others, folder = layout.recordings_at(Path(text).expanduser())
        if others:
            raise InputError(f"{text} holds {len(others) + 1} stays or recordings; name one of them, such as {folder}")
        members = members_of(folder)
        self.case, self._placed = recorded_case(members), place(members.recordings)
        if not self._placed:
            why = "its recordings are missing or damaged" if members.problems else "no samples were recorded in it"
            raise InputError(f"the stay {folder} has no ECG, as {why}; `qtvlive stays` lists the other stays")
        first, recorded = members.recordings[0], members.recordings[0].info
        hookups = zip(members.recordings, self.case.hookups, strict=True)
        if other := next((each for each, own in hookups if own != self.case.hookups[0]), None):
            raise InputError(
                f"this stay cannot be replayed as one, as its signal changes from {_form(first)} to {_form(other)}; "
                f"name one of its recordings, such as {other.folder}"
            )
        if options.fs or options.unit:
            header = first.folder / layout.HEADER
            raise InputError(f"a recording is replayed at its own rate and unit; for --fs or --unit, open {header}")
        options, last = replace(options, start_s=max(options.start_s, first.start_s)), self._placed[-1]
        length = last.recording.end_sample + last.shift
        is_empty = round(options.start_s * recorded.fs) == recorded.start_sample == length
        start, end = sample_span(options, recorded.fs, None if is_empty else length, text)
        self._end = start if is_empty or end is None else end
        just_before_s = (start - 0.5) / recorded.fs
        (names,) = self.case.segment_at(just_before_s).names_during((just_before_s, just_before_s))
        self._leads = find_leads(options.leads, names, text) or list(range(len(names)))
        self._waves = list({wave.kind: wave for each in members.recordings[::-1] for wave in each.info.waves}.values())
        places = {lead + 1: place for place, lead in enumerate(self._leads, 1)}  # --lead may have moved the QT lead
        clock = self.case.clock if recorded.kind == "live" else None
        self.info = replace(
            recorded,
            name=text,
            kind="simulated" if recorded.origin == "simulated" else "replay",
            lead_names=tuple(names[lead] for lead in self._leads),
            start_sample=start,
            end_sample=self._end,
            rails_mv=recorded.rails_mv and tuple(recorded.rails_mv[lead] for lead in self._leads),
            calibrated=self.case.calibrated,
            no_variability=self.case.no_variability,
            notes=(*self.case.damage, *self.case.remarks),
            files=tuple(path for recording in members.recordings for path in recording.files()),
            settings=first.config.changed({"qt": {"lead": places.get(first.config.qt.lead or 0)}}).to_dict(),
            start_time=datetime.fromtimestamp(clock.utc_at(0), UTC) if clock else recorded.start_time,
            waves=tuple(self._waves),
        )

    def clock(self) -> Clock | None:
        return self.case.clock

    def seek(self, sample: int) -> bool:
        self.info = replace(self.info, start_sample=sample)
        return True

    def items(self) -> Iterator[Item]:
        self._at = self.info.start_sample
        last = self._placed[-1].recording.end_sample + self._placed[-1].shift
        said = (each for each in self.case.log if each.what == "mark")
        marks = [Note(min(round(each.time_s * self.info.fs), last), "mark", {"text": each.text}) for each in said]
        for placed in self._placed:
            recording, shift = placed
            notes = [replace(note, sample=note.sample + shift) for note in self._script(placed)]
            until = recording.end_sample + shift
            notes += [mark for mark in marks if mark.sample <= until]
            marks = [mark for mark in marks if mark.sample > until]
            yield from self._gap(recording.info.start_sample + shift)
            self._lead_off = np.zeros(len(self._leads), dtype=bool)
            self._said = recording.theirs.since((self.info.start_sample - shift - 0.5) / self.info.fs)
            self._next_said = next(self._said, None)
            for note in sorted(notes, key=lambda note: note.sample):
                if note.sample <= self._end:
                    yield from self._blocks(placed, note.sample)
                    yield from self._follow(note, until)
            yield from self._blocks(placed, until)
            if problem := recording.theirs.problem:
                yield Notice("info", True, f"{layout.THEIRS} {problem}")

    def _script(self, placed: Placed) -> Iterator[Note]:
        """The notes that a replay follows, after those that bring the engine to how this recording began."""
        recording, is_first = placed.recording, placed is self._placed[0]
        if not (is_first or recording.has_same_engine):
            config, no_variability = recording.config, {"variability": self.info.no_variability}
            calls = [("set_limits", config.limits.to_dict()), ("set_qt_lead", {"lead": config.qt.lead})]
            calls += [
                ("withhold", {"what": x, "reason": no_variability.get(x)}) for x in ("timing", "rate", "variability")
            ]
            for name, arguments in calls:
                yield Note(recording.info.start_sample, "action", {"name": name, "arguments": arguments})
        notes = recording.notes_of("lead_off", "gap", "lost", "action")
        yield from (note for note in notes if is_first or not note.fields.get("carried"))

    def _blocks(self, placed: Placed, stop: int) -> Iterator[Block | Gap | Theirs]:
        recording, shift = placed
        while self._at < (end := min(stop, self._end, recording.stored_sample + shift)):
            end = min(end, self._at + max(1, round(BLOCK_S * self.info.fs)))
            first, block = self._at, self._block(recording, self._at - shift, end - shift)
            while self._at < end:
                yield from self._theirs(shift)
                at, self._at = self._at, min(end, self._next_said_at(shift))
                yield block.part(slice(at - first, self._at - first))
        yield from self._theirs(shift)
        yield from self._gap(stop)

    def _block(self, recording: Recording, start: int, stop: int) -> Block:
        lead_off = np.tile(self._lead_off, (stop - start, 1)) if self._lead_off.any() else None
        waves = paced = None
        if own := recording.info.waves:  # another recording of the stay may have other waves
            held, kinds = recording.beside.held(start, stop), [wave.kind for wave in self._waves]
            waves = np.full((stop - start, len(kinds)), np.nan)
            waves[:, [kinds.index(wave.kind) for wave in own]] = held
        if len(marked := recording.beside.paced(start, stop)):
            paced = np.zeros(stop - start, bool)
            paced[marked - start] = True
        return Block(recording.samples(start, stop)[:, self._leads], lead_off, waves, paced)

    def _next_said_at(self, shift: int) -> int:
        return round(self._next_said[0] * self.info.fs) + shift if self._next_said else self._end + 1

    def _theirs(self, shift: int) -> Iterator[Theirs]:
        while self._next_said and self._next_said_at(shift) <= self._at:
            yield self._next_said[1]
            self._next_said = next(self._said, None)

    def _gap(self, stop: int) -> Iterator[Gap]:
        if (end := min(stop, self._end)) > self._at:
            gap, self._at = Gap(end - self._at), end
            yield gap

    def _action(self, name: str, arguments: dict[str, Any]) -> Item:
        """A lead was recorded by its number among all, of which `--lead` may have chosen some."""
        if not isinstance(lead := arguments.get("lead"), int):
            return Action(name, arguments)
        if lead - 1 in self._leads:
            return Action(name, arguments | {"lead": self._leads.index(lead - 1) + 1})
        of_it = {"relearn": f"lead {lead} was learned again", "change_lead": f"lead {lead} was changed"}
        done = of_it.get(name, f"the QT lead was changed to lead {lead}")
        return Notice("info", True, f"{done} here, which is not in use")

    def _follow(self, note: Note, until: int) -> Iterator[Item]:
        """Notes from before `--start` come here too, as limits and flags set then still hold."""
        fields = note.fields
        if note.kind == "lead_off":
            self._lead_off = np.array(fields["leads"], dtype=bool)[self._leads]
        elif note.kind == "action" and fields["name"] == "mark_dose" and note.sample < self.info.start_sample:
            # Marking it now would misdate it.
            yield Notice("info", True, "a dose was marked before the start of this replay, and is left out")
        elif (
            note.kind == "action"
            and fields["name"] in ("relearn", "change_lead")
            and note.sample < self.info.start_sample
        ):
            pass  # this replay starts afresh anyway, and with the names of that time
        elif note.kind == "action":
            unknown = Notice("info", True, f"the recorded action {fields['name']} is unknown here, and is left out")
            yield self._action(fields["name"], fields["arguments"]) if note.is_known_action else unknown
        elif note.kind != "mark":
            yield from self._gap(min(note.sample + fields["samples"], until))
        elif note.sample >= self.info.start_sample:
            yield Notice("info", True, f"Recorded: {fields['text']}")


def _form(recording: Recording) -> str:
    return f"{', '.join(recording.info.lead_names)} at {recording.info.fs:.12g} Hz"


def replayable(folder: Path) -> list[Path]:
    """Itself, or the recordings of a stay whose rate or leads change. Damage is left for the reader to name."""
    with suppress(InputError):
        members = members_of(folder)
        if len(members.recordings) > 1 and len(set(recorded_case(members).hookups)) > 1:
            return [recording.folder for recording in members.recordings]
    return [folder]
