"""Reads a recording's description, notes and samples, be it finished, cut short, damaged or still being written."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from qtvlive.clock import Clock
from qtvlive.errors import InputError
from qtvlive.store import layout, upgrade
from qtvlive.store.beside import BesideReader
from qtvlive.store.theirs import TheirFile
from qtvlive.stream import Action, SourceInfo, Wave

# What a note of each kind must hold. Other kinds come from later releases, and are passed over.
_NOTE_FIELDS: dict[str, dict[str, type]] = {
    "clock": {"utc": str},
    "gap": {"samples": int},
    "lost": {"samples": int},
    "lead_off": {"leads": list},
    "action": {"name": str, "arguments": dict},
    "log": {"what": str, "text": str},
    "alarm": {"id": int, "state": str},
    "file": {"name": str},
    "end": {},
}
_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_UNFLUSHED_S = 5.0  # notes are written before their samples


@dataclass(frozen=True)
class Note:
    """Something that happened just before `sample`."""

    sample: int
    kind: str
    fields: Mapping[str, Any]

    @property
    def is_known_action(self) -> bool:
        """A file may make no other call on the monitor."""
        allowed = layout.ACTIONS.get(self.fields["name"]) if self.kind == "action" else None
        return allowed is not None and set(self.fields["arguments"]) <= allowed


class Recording:
    """`info` describes the source as it was recorded. `description` stands in for one that is damaged."""

    def __init__(self, folder: Path, description: Mapping[str, Any] | None = None) -> None:
        self.folder, self.is_salvaged, self.stamp = folder, description is not None, self.stamp_of(folder)
        if not (description or layout.is_recording(folder)):
            raise InputError(f"{folder} is not a recording: it has no {layout.DESCRIPTION}; name a recording's folder")
        try:
            self._describe(description or layout.read_json(folder / layout.DESCRIPTION))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}; check the recording's folder") from None
        except _DAMAGE as error:
            raise InputError(
                f"{folder / layout.DESCRIPTION} is damaged ({error!r}); the samples still open as {layout.HEADER}"
            ) from None

    @classmethod
    def salvaged(cls, folder: Path, like: "Recording | None") -> Self:
        """With what its header and notes repeat of its description, and the rest from another of its stay."""
        import wfdb

        unknown: Any = {"name": "unknown", "kind": "live", "rails_mv": None, "notes": [], "no_variability": None}
        described = like._description if like else {"qtvlive": "", "settings": {}, "source": unknown}
        try:
            header = wfdb.rdheader(str(folder / Path(layout.HEADER).stem))
            said = {key: text for key, _, text in (line.strip().partition(": ") for line in header.comments)}
            source = {"fs": float(header.fs), "lead_names": header.sig_name, "calibrated": header.units[0] == "mV"}
            source = {"simulator": "TEST DATA" in said, **described["source"], **source, "start_sample": 0}
            own = {"bed": said.get("bed", ""), "patient": said.get("patient"), "started_utc": said["started_utc"]}
            own |= {"format": layout.FORMAT, "continues": None, "gain": header.adc_gain[0], "source": source}
        except (OSError, *_DAMAGE):
            raise InputError(f"{folder} has lost both its {layout.DESCRIPTION} and its {layout.HEADER}") from None
        draft = cls(folder, {**described, **own})
        notes = draft._noted[0]
        ends = [note.sample - draft._frames for note in notes if note.kind == "end" and header.sig_len == draft._frames]
        source["start_sample"] = max(0, min([*ends, *(note.sample for note in notes)], default=0))
        noted = {
            note.fields["name"]: note.fields["wave"] for note in notes if note.kind == "file" and "wave" in note.fields
        }
        source["waves"] = list(noted.values())
        return cls(folder, {**described, **own})

    @staticmethod
    def stamp_of(folder: Path) -> list[tuple[int, int] | None]:
        """It changes whenever the recording does."""
        paths = (
            folder / name for name in (layout.DESCRIPTION, layout.SIGNAL, layout.NOTES, layout.EVENTS, layout.THEIRS)
        )
        return [((own := path.stat()).st_size, own.st_mtime_ns) if os.path.isfile(path) else None for path in paths]

    def _describe(self, description: Mapping[str, Any]) -> None:
        if description["format"] != layout.FORMAT:
            raise InputError(f"{self.folder} is a recording of format {description['format']}; upgrade qtvlive")
        self._description = description
        self.version: str = description["qtvlive"]
        self.bed: str = description["bed"]
        self.patient: str | None = description["patient"]
        self.started_utc = layout.utc_seconds(description["started_utc"])
        self.continues = self.folder.resolve().parent / description["continues"] if description["continues"] else None
        self.config = upgrade.config(description["settings"])
        self._step = 1 / description["gain"]
        source = {name: _tuples(description["source"][name]) for name in layout.SOURCE_FIELDS}
        self._frames = (self.stamp[1] or [0])[0] // (layout.SAMPLE_BYTES * len(source["lead_names"]))
        self.start_s: float = source["start_sample"] / source["fs"]
        self.stored_sample: int = source["start_sample"] + self._frames  # where the signal file ends
        started = description["source"].get("start_time")
        waves = _waves(description["source"].get("waves", ()), source["fs"])
        self._has_bad_waves, source["waves"] = waves is None, waves or ()
        self.info = SourceInfo(**source, start_time=datetime.fromisoformat(started) if started else None)
        self.theirs = TheirFile(self.folder / layout.THEIRS, self.info.fs)

    @cached_property
    def beside(self) -> BesideReader:
        noted, ends = ([note.fields for note in self._noted[0] if note.kind == kind] for kind in ("file", "end"))
        return BesideReader(self.folder, self.info, noted, ends[-1].get("sizes") if ends else None)

    @cached_property
    def lead_changes(self) -> list[tuple[int, tuple[str, ...]]]:
        """The names of all leads, from each sample at which one was changed."""
        info, changes = self.info, []
        for note in self.actions("change_lead"):
            info = info.after(Action("change_lead", note.fields["arguments"]))
            changes.append((note.sample, info.lead_names))
        return changes

    @cached_property
    def end_sample(self) -> int:
        """Beyond `stored_sample` only if the signal file has been cut or removed."""
        noted = max((note.sample for note in self._noted[0]), default=0)
        return noted if noted > self.stored_sample + _UNFLUSHED_S * self.info.fs else self.stored_sample

    @property
    def end_s(self) -> float:
        return self.end_sample / self.info.fs

    @property
    def identity(self) -> str | None:
        """As corrections name it. Its samples may still be growing, so they cannot be hashed."""
        facts = [self.bed, self.started_utc, self.info.name, self.info.start_sample]
        return None if self.is_salvaged else layout.digest(facts)

    def files(self) -> tuple[Path, ...]:
        """Those that a replay reads its ECG from."""
        return tuple(self.folder / name for name in (layout.DESCRIPTION, layout.SIGNAL, layout.NOTES))

    def samples(self, start: int, stop: int) -> NDArray[np.float64]:
        """In mV, counted as in the notes. NaN where they are invalid, or were not stored."""
        leads, first = len(self.info.lead_names), max(start, self.info.start_sample)
        samples = np.full((stop - start, leads), np.nan)
        if (frames := min(stop, self.stored_sample) - first) > 0:
            offset = (first - self.info.start_sample) * leads * layout.SAMPLE_BYTES
            try:
                steps = np.fromfile(self.folder / layout.SIGNAL, layout.SAMPLE_TYPE, frames * leads, offset=offset)
                steps = steps.reshape(frames, leads)
            except (OSError, ValueError) as error:
                raise InputError(f"{layout.SIGNAL} can no longer be read ({error}); check {self.folder}") from None
            samples[first - start :][:frames] = np.where(steps == layout.INVALID, np.nan, steps * self._step)
        return samples

    @cached_property
    def notes(self) -> list[Note]:
        """In order of sample. Those whose samples never reached the disk are left out."""
        return [note for note in self._noted[0] if self.info.start_sample <= note.sample <= self.end_sample]

    def notes_of(self, *kinds: str) -> list[Note]:
        return [note for note in self.notes if note.kind in kinds]

    def actions(self, name: str) -> list[Note]:
        return [note for note in self.notes_of("action") if note.fields["name"] == name and note.is_known_action]

    @property
    def has_same_engine(self) -> bool:
        """As the recording before it: it began after a long gap, and not after a restart."""
        return any(note.fields.get("carried") for note in self.notes_of("action"))

    def baseline_state(self) -> Mapping[str, Any] | None:
        """The patient's baselines as last stored, for `Monitor.restore_baseline`."""
        with suppress(OSError, *_DAMAGE):
            return dict(layout.read_json(self.folder / layout.BASELINE)["state"])
        return None

    @cached_property
    def clock(self) -> Clock:
        read = [(note.sample / self.info.fs, layout.utc_seconds(note.fields["utc"])) for note in self.notes_of("clock")]
        return Clock(read or [(self.start_s, self.started_utc)])

    @property
    def problems(self) -> dict[str, str]:
        """By the name of the file."""
        lost = "is damaged, so its source and settings are assumed"
        found = {layout.DESCRIPTION: self.is_salvaged and lost, layout.NOTES: self._noted[1]}
        found[layout.SIGNAL] = self.end_sample > self.stored_sample and "is missing or cut short"
        if self._has_bad_waves:
            found[layout.DESCRIPTION] = "is damaged, so the waves beside the ECG are left out"
        return {name: text for name, text in found.items() if text} | self.beside.problems

    @cached_property
    def _noted(self) -> tuple[list[Note], str]:
        """All its notes, and what is wrong with their file."""
        try:
            lines = list(map(self._note_from, layout.json_objects((self.folder / layout.NOTES).read_bytes())))
        except OSError as error:
            return [], f"cannot be read ({error.strerror}), so its gaps, limits and key presses are unknown"
        notes = sorted((note for note in lines if note and note.kind in _NOTE_FIELDS), key=lambda note: note.sample)
        return notes, f"has {lines.count(None)} damaged line(s)" if None in lines else ""

    def _note_from(self, fields: Any) -> Note | None:
        with suppress(*_DAMAGE):
            if (kind := fields["note"]) not in _NOTE_FIELDS:
                return Note(0, kind, fields)
            if "utc" in fields:
                layout.utc_seconds(fields["utc"])
            is_typed = all(isinstance(fields[name], own) for name, own in {"sample": int, **_NOTE_FIELDS[kind]}.items())
            if is_typed and (kind != "lead_off" or len(fields["leads"]) == len(self.info.lead_names)):
                return Note(fields["sample"], kind, fields)
        return None


def _waves(described: Any, fs: float) -> tuple[Wave, ...] | None:
    with suppress(msgspec.ValidationError, *_DAMAGE):
        waves = msgspec.convert([[each[name] for name in Wave._fields] for each in described], tuple[Wave, ...])
        return waves if all(0 < wave.fs <= fs and wave.share_of(fs) for wave in waves) else None
    return None


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
