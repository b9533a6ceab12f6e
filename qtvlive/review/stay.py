"""All that is reviewed on one timeline: an analysis, or a chain of recordings whose last may still be growing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.review.chain import Chains
from qtvlive.review.parts import AnalysedPart, Part, RecordedPart
from qtvlive.store import joined, layout
from qtvlive.store.adjudication import judge
from qtvlive.store.case import case_folder
from qtvlive.store.corrections import Correction, Entry, Exclude, MoveTEnd, OfBeats, Verdict, new_id


class Stay:
    """Its times are those of the first part. Later ones are placed as `report` and `analyze` place them."""

    def __init__(self, folder: Path) -> None:
        self.revision = 0  # rises whenever there is something new to show
        self._trouble: dict[Path, str] = {}
        self._chains = Chains()
        self._stay: Path | None = None  # if one was named, its journal says which recordings belong to it
        named = self._entrance(folder.expanduser().resolve())
        self.parts: list[Part] = [RecordedPart(named) if layout.is_recording(named) else AnalysedPart(named)]
        self.named = self.parts[0]
        self._journal = self._stay or layout.stay_of(named, self.named.case.bed or "")
        self._follow()

    @property
    def start_s(self) -> float:
        return self.parts[0].case.start_s

    @property
    def end_s(self) -> float:
        return self.parts[-1].case.end_s + self.parts[-1].offset_s

    @property
    def problems(self) -> list[str]:
        return [*self._trouble.values(), *(problem for part in self.parts for problem in part.problems)]

    def log(self) -> list[tuple[float, str]]:
        """Key presses and remarks, in order. As in the report, those that only the journal has are among them."""
        lines = [(at_s + part.offset_s, text) for part in self.parts for at_s, text in part.case.log]
        live = [part for part in self.parts if isinstance(part, RecordedPart) and part.case.utc_at]
        notes = (note for part in live for note in part.recording.notes)
        with suppress(InputError, OSError):  # without its journal, each recording still has its own
            for entry in joined.unrecorded(self._chains.stored(self._journal), notes) if self._journal and live else ():
                utc = layout.utc_seconds(entry["utc"])
                part = next((each for each in reversed(live) if each.recording.started_utc <= utc), live[0])
                at_s = part.recording.time_at(utc) + part.offset_s
                lines.append((min(max(at_s, self.start_s), self.end_s), entry["text"]))
        return sorted(lines, key=lambda line: line[0])

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def refresh(self) -> None:
        """Take in new samples, a recording that goes on from the last, and other people's corrections."""
        before = len(self.parts), self.problems
        for part in self.parts:
            try:
                self.revision += part.refresh() | part.file.refresh()
                self._trouble.pop(part.case.folder, None)
            except (InputError, OSError) as error:
                self._trouble[part.case.folder] = f"{part.case.folder.name} can no longer be read: {error}"
        self._follow()
        self.revision += before != (len(self.parts), self.problems)

    def part_at(self, time_s: float) -> Part:
        """In a break, the one before it."""
        started = (part for part in reversed(self.parts) if part.case.start_s + part.offset_s <= time_s)
        return next(started, self.parts[0])

    def within(self, start_s: float, end_s: float) -> Iterator[tuple[Part, float, float]]:
        """The parts that this span touches, and the span in the times of each."""
        for part in self.parts:
            own = start_s - part.offset_s, end_s - part.offset_s
            if own[0] <= part.case.end_s and own[1] >= part.case.start_s:
                yield part, *own

    def correct(self, correction: Correction, who: str) -> str:
        """Each part keeps its share in its own times, so that it can be reported or moved alone. They share one id."""
        shares = [
            (part, share)
            for part, _, _ in self.within(*correction.span)
            if (share := _clipped(correction.shifted(-part.offset_s), part.case.start_s, part.case.end_s))
        ]
        if isinstance(correction, Verdict):  # where two parts meet, only one of them has the alarm
            judged = [each for each in shares if judge(each[0].case.alarms, [Entry("", who, "", each[1])])[0]]
            shares = (judged or shares)[:1]
        if not shares:
            raise InputError("nothing was recorded at that time; choose a time within the recording")
        entry_id = new_id()
        self.revision += 1
        for part, share in shares:
            part.file.add(share, who, entry_id)
        return entry_id

    def undo(self, entry_id: str, who: str) -> None:
        self.refresh()
        holding = [part for part in self.parts if any(entry.id == entry_id for entry in part.file.standing)]
        if not holding:
            raise InputError("that correction has already been undone")
        self.revision += 1
        for part in holding:
            part.file.undo(entry_id, who)

    def _entrance(self, folder: Path) -> Path:
        """A folder whose recordings are all of one chain stands for that chain."""
        stored = layout.recordings_at(folder)
        if len(stored) == 1 and layout.is_stay(stored[0]):
            self._stay = stored[0]
            recordings = self._chains.of_stay(self._stay)
            return recordings[0] if recordings else joined.open_recording(self._stay).folder  # which refuses
        return self._chains.only_first(folder) or case_folder(folder)

    def _follow(self) -> None:
        if not isinstance(self.parts[0], RecordedPart):
            return
        if self._stay:
            self._follow_stay(self._stay)
        else:
            self._follow_links()
        for earlier, later in pairwise(self.parts):
            assert isinstance(earlier, RecordedPart)
            assert isinstance(later, RecordedPart)
            later.offset_s = _offset_s(earlier, later)
        self.revision = self.revision or 1

    def _follow_stay(self, stay: Path) -> None:
        recordings, last = self._chains.of_stay(stay), self.parts[-1].case.folder
        later = recordings[recordings.index(last) + 1 :] if last in recordings else []
        self.parts += filter(None, map(self._opened, later))
        for part in self.parts:
            if (before := self._chains.before(part.case.folder)) and not layout.is_recording(before):
                self._trouble[before] = f"a recording of this stay is left out: {before} has been moved or deleted"

    def _follow_links(self) -> None:
        # Only at first, as an earlier part would move every time on the page.
        while not self.revision and (part := self._opened(self._chains.before(self.parts[0].case.folder))):
            self.parts.insert(0, part)
        while part := self._opened(self._chains.after(self.parts[-1].case.folder)):
            self.parts.append(part)

    def _opened(self, folder: Path | None) -> Part | None:
        if folder is None or any(part.case.folder == folder for part in self.parts):
            return None
        try:
            part = RecordedPart(folder)
        except InputError as error:
            self._trouble[folder] = f"a recording of this stay is left out: {error}"
            return None
        self._trouble.pop(folder, None)
        return part


def _offset_s(earlier: RecordedPart, later: RecordedPart) -> float:
    before, after, fs = earlier.recording, later.recording, later.recording.info.fs
    if before.info.fs == fs:
        return joined.shift_after(joined.Part(before, round(earlier.offset_s * fs)), after) / fs
    # No other command joins recordings of different rates, so here the clock alone decides.
    break_s = max(0.0, after.utc_at(after.start_s) - before.utc_at(before.end_s))
    return round((earlier.offset_s + before.end_s + break_s - after.start_s) * fs) / fs


def _clipped(correction: Correction, start_s: float, end_s: float) -> Correction | None:
    if isinstance(correction, OfBeats):
        times_s = tuple(time_s for time_s in correction.times_s if start_s <= time_s <= end_s)
        return replace(correction, times_s=times_s) if times_s else None
    if isinstance(correction, Exclude | MoveTEnd):
        return replace(correction, start_s=max(correction.start_s, start_s), end_s=min(correction.end_s, end_s))
    return correction
