"""A recording or a stay as a source: the samples, flags, gaps and actions just as the engine was given them."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from qtvlive.clock_span import WallClock
from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.leads import find_leads
from qtvlive.sources.stored import BLOCK_S, sample_span
from qtvlive.store import layout
from qtvlive.store.joined import open_recording
from qtvlive.store.reader import Note
from qtvlive.stream import Action, Block, Gap, Item, Notice


class RecordingSource(Source):
    """Times are those of the recorded run, so `--start` counts as its events do."""

    def __init__(self, text: str, options: SourceOptions) -> None:
        *others, folder = layout.recordings_at(Path(text).expanduser())
        if others:
            raise InputError(f"{text} holds {len(others) + 1} stays or recordings; name one of them, such as {folder}")
        self._recording = open_recording(folder)
        recorded = self._recording.info
        if options.fs or options.unit:
            header = self._recording.files()[0].with_name(layout.HEADER)
            raise InputError(f"a recording is replayed at its own rate and unit; for --fs or --unit, open {header}")
        all_leads = list(range(len(recorded.lead_names)))
        self._leads = find_leads(options.leads, recorded.lead_names, text) or all_leads
        options = replace(options, start_s=max(options.start_s, self._recording.start_s))
        is_empty = round(options.start_s * recorded.fs) == recorded.start_sample == recorded.end_sample
        start, end = sample_span(options, recorded.fs, None if is_empty else recorded.end_sample, text)
        self._end = start if is_empty or end is None else end
        self.info = replace(
            recorded,
            name=text,
            kind="simulated" if recorded.origin == "simulated" else "replay",
            lead_names=tuple(recorded.lead_names[lead] for lead in self._leads),
            start_sample=start,
            end_sample=self._end,
            rails_mv=recorded.rails_mv and tuple(recorded.rails_mv[lead] for lead in self._leads),
            notes=(*recorded.notes, *self._recording.caveats()),
            files=self._recording.files(),
            settings=self._settings(),
            start_time=datetime.fromtimestamp(self._recording.utc_at(0), UTC)
            if recorded.kind == "live"
            else recorded.start_time,
        )

    def wall_clock(self) -> WallClock | None:
        """By the recorded clock: over a week, the nominal rate would be minutes out."""
        recording = self._recording
        is_live = recording.info.kind == "live"
        return WallClock.local(recording.utc_at, recording.time_at) if is_live else super().wall_clock()

    def _settings(self) -> dict[str, Any]:
        """The QT lead is counted among the leads in use, which --lead may have changed."""
        config = self._recording.config
        places = {lead + 1: place for place, lead in enumerate(self._leads, 1)}
        return config.changed({"qt": {"lead": places.get(config.qt.lead or 0)}}).to_dict()

    def seek(self, sample: int) -> bool:
        self.info = replace(self.info, start_sample=sample)
        return True

    def items(self) -> Iterator[Item]:
        self._at = self.info.start_sample
        self._lead_off = np.zeros(len(self._leads), dtype=bool)
        for note in self._recording.notes:
            if note.sample > self._end:
                break
            if note.kind in ("lead_off", "gap", "lost", "action", "log"):
                yield from self._blocks(note.sample)
                yield from self._follow(note)
        yield from self._blocks(self._end)

    def _blocks(self, stop: int) -> Iterator[Block]:
        while self._at < stop:
            end = min(stop, self._at + max(1, round(BLOCK_S * self.info.fs)))
            samples = self._recording.samples(self._at, end)[:, self._leads]
            self._at = end
            yield Block(samples, np.tile(self._lead_off, (len(samples), 1)) if self._lead_off.any() else None)

    def _action(self, name: str, arguments: dict[str, Any]) -> Item:
        """A lead was recorded by its number among all, of which `--lead` may have chosen some."""
        if not isinstance(lead := arguments.get("lead"), int):
            return Action(name, arguments)
        if lead - 1 in self._leads:
            return Action(name, arguments | {"lead": self._leads.index(lead - 1) + 1})
        done = f"lead {lead} was learned again" if name == "relearn" else f"the QT lead was changed to lead {lead}"
        return Notice("info", True, f"{done} here, which is not in use")

    def _follow(self, note: Note) -> Iterator[Item]:
        """Notes from before `--start` come here too, as limits and flags set then still hold."""
        fields = note.fields
        if note.kind == "lead_off":
            self._lead_off = np.array(fields["leads"], dtype=bool)[self._leads]
        elif note.kind == "action" and fields["name"] == "mark_dose" and note.sample < self.info.start_sample:
            # Marking it now would misdate it.
            yield Notice("info", True, "a dose was marked before the start of this replay, and is left out")
        elif note.kind == "action" and fields["name"] == "relearn" and note.sample < self.info.start_sample:
            pass  # this replay starts afresh anyway
        elif note.kind == "action":
            unknown = Notice("info", True, f"the recorded action {fields['name']} is unknown here, and is left out")
            yield self._action(fields["name"], fields["arguments"]) if note.is_known_action else unknown
        elif note.kind == "log":
            if fields["what"] == "mark" and note.sample >= self.info.start_sample:
                yield Notice("info", True, f"Recorded: {fields['text']}")
        elif (end := min(note.sample + fields["samples"], self._end)) > self._at:
            gap, self._at = Gap(end - self._at), end
            yield gap
