"""Writes one recording. Only `flush` touches the disk, and it can be tried again after any error."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtvlive import __version__
from qtvlive.ascii_json import escaped
from qtvlive.config import Config
from qtvlive.events import Alarm, Event
from qtvlive.store import layout
from qtvlive.store.beside import BesideWriter
from qtvlive.store.event_lines import event_line
from qtvlive.store.files import GrowingFile, sync_folder, write_whole
from qtvlive.store.grid import Grid
from qtvlive.stream import Block, SourceInfo, Theirs, Wave
from qtvlive.text import origin_remark, utc_text

MEMORY_BYTES = 32 << 20  # what may wait for a failing disk: some hours of one lead


def describe(recording: Path, changes: Mapping[str, Any]) -> None:
    """Write its description, or these changes to it."""
    path, before = recording / layout.DESCRIPTION, {}
    with suppress(FileNotFoundError, ValueError):
        before = layout.read_json(path)
    write_whole(path, layout.json_page({**before, **changes}))


class Writer:
    """`grid` must have rounded every block. `new_folder` makes its folder, and `continues` names the recording before
    it. Both are asked on the first flush. The stay that it belongs to may `describe` it.
    """

    def __init__(
        self,
        new_folder: Callable[[], Path],
        info: SourceInfo,
        config: Config,
        grid: Grid,
        *,
        bed: str,
        patient: str | None,
        utc: float,
        describe: Callable[[Path, Mapping[str, Any]], None] = describe,
        continues: Callable[[], Path | None] = lambda: None,
    ) -> None:
        self.folder: Path | None = None  # until the first flush
        self.sample = info.start_sample
        self.lost_samples = 0
        self._new_folder, self._continues, self._info, self._grid = new_folder, continues, info, grid
        self._describe = describe
        start_time = info.start_time and info.start_time.isoformat()
        self._description: dict[str, Any] = {
            "format": layout.FORMAT,
            "qtvlive": __version__,
            "bed": bed,
            "patient": patient,
            "started_utc": utc_text(utc),
            "continues": None,
            "stay": None,
            "gain": None,
            "source": {name: getattr(info, name) for name in layout.SOURCE_FIELDS} | {"start_time": start_time},
            "settings": config.to_dict(),
        }
        if info.waves:
            self._description["source"]["waves"] = [wave._asdict() for wave in info.waves]
        self.beside = BesideWriter(info, grid.waves, self.note, self._wave_header)
        self._notes, self._signal, self._events = GrowingFile(), GrowingFile(), GrowingFile()
        # In the order of writing: no sample is on disk before its notes, and no event before its samples.
        self._files = {layout.NOTES: self._notes, layout.SIGNAL: self._signal, layout.EVENTS: self._events}
        self._lead_off = np.zeros(len(info.lead_names), dtype=bool)
        self._sums = np.zeros(len(info.lead_names), np.int64)  # an invalid sample adds nothing to their low 16 bits
        self._baseline: Mapping[str, Any] | None = None
        self._lost_since: int | None = None

    @property
    def waiting_bytes(self) -> int:
        return sum(file.waiting_bytes for file in self._files.values()) + self.beside.waiting_bytes

    def block(self, block: Block) -> None:
        if self._is_full:
            self.lose(len(block.samples))
        elif len(block.samples):
            self._note_loss()
            self._note_lead_off(block.lead_off)
            self.beside.block(block, self.sample)
            steps = self._grid.steps(block.samples)
            self._signal.add(steps.tobytes())
            self._sums = (self._sums + steps.sum(axis=0, dtype=np.int64)) % 2**16
            self.sample += len(block.samples)

    def theirs(self, theirs: Theirs) -> None:
        if self._is_full:
            self.lose(0)
        else:
            self.beside.theirs(theirs, self.sample)

    def gap(self, samples: int) -> None:
        if self._is_full:
            self.lose(samples)
        else:
            self._note_loss()
            self.note("gap", samples=samples)
            self._add_invalid(samples)

    def lose(self, samples: int) -> None:
        """The engine was given these samples, but they cannot be stored."""
        if self._lost_since is None:
            self._lost_since = self.sample
        self.lost_samples += samples
        self._add_invalid(samples)

    def note(self, note: str, /, **fields: Any) -> None:
        """Notes are few and matter most, so they go on being kept after samples and events are let go."""
        if self.waiting_bytes < 2 * MEMORY_BYTES:
            self._notes.add(layout.json_line({"sample": self.sample, "note": note, **fields}))

    def event(self, event: Event) -> None:
        if self._is_full:
            self.lose(0)  # no sample, but the loss of events is noted too
        if not self._is_full or (isinstance(event, Alarm) and self.waiting_bytes < 2 * MEMORY_BYTES):
            self._events.add(event_line(event))

    def baseline(self, state: Mapping[str, Any]) -> None:
        self._baseline = {"sample": self.sample, "state": state}

    def flush(self) -> None:
        folder = self._create()
        self._note_loss()
        self.beside.flush(folder)  # before the notes that tell of its files, and the samples that its markers are on
        for file in self._files.values():
            file.flush()
        if self._baseline:
            write_whole(folder / layout.BASELINE, layout.json_line(self._baseline))
            self._baseline = None

    def seal(self) -> None:
        """After the last flush. WFDB's tools check the sums as soon as there is a length."""
        length, sums = self.sample - self._info.start_sample, self._sums.astype(np.int16).tolist()
        write_whole(self._create() / layout.HEADER, _header(self._info, self._description, length, sums))

    def close(self) -> None:
        for file in self._files.values():
            file.close()
        self.beside.close()

    def _wave_header(self, wave: Wave, gain: float) -> bytes:
        signal = f"{layout.wave_file(wave.kind)} 32 {gain:.0f}/{wave.unit or 'NU'} 32 0 0 0 0 {_ascii(wave.name)}"
        return _with_comments([f"{wave.kind} 1 {wave.fs:.12g}", signal], self._info, self._description)

    @property
    def _is_full(self) -> bool:
        return self.waiting_bytes >= MEMORY_BYTES

    def _add_invalid(self, samples: int) -> None:
        self._signal.add(np.full(len(self._lead_off), layout.INVALID, layout.SAMPLE_TYPE).tobytes(), samples)
        self.sample += samples

    def _note_loss(self) -> None:
        if self._lost_since is not None:
            lost = {"sample": self._lost_since, "note": "lost", "samples": self.sample - self._lost_since}
            self._notes.add(layout.json_line(lost))
            self._lost_since = None

    def _note_lead_off(self, flags: NDArray[np.bool_] | None) -> None:
        if flags is None and not self._lead_off.any():
            return
        rows = np.zeros((1, len(self._lead_off)), dtype=bool) if flags is None else flags
        for index in np.flatnonzero(np.diff(rows, axis=0, prepend=self._lead_off[None]).any(axis=1)):
            self.note("lead_off", sample=self.sample + int(index), leads=rows[index].tolist())
        self._lead_off = rows[-1].copy()

    def _create(self) -> Path:
        """The description comes last, so a folder that has one is whole."""
        if self.folder is None:
            self.folder, before = self._new_folder(), self._continues()
            self._description["continues"] = before and layout.name_beside(before, self.folder)
        if self._description["gain"] != self._grid.gain:
            description = self._description | {"gain": self._grid.gain}
            for name, file in self._files.items():
                file.create(self.folder / name)
            write_whole(self.folder / layout.HEADER, _header(self._info, description))
            self._describe(self.folder, {"gain": self._grid.gain} if self._description["gain"] else description)
            sync_folder(self.folder.parent)
            self._description = description
        return self.folder


def _header(info: SourceInfo, description: Mapping[str, Any], length: int = 0, sums: Sequence[int] = ()) -> bytes:
    """With no length, readers take it from the signal file, wherever that ends. WFDB then allows no start time."""
    gain = f"{description['gain']:.0f}/{'mV' if info.calibrated else 'NU'}"
    lines = [f"{Path(layout.HEADER).stem} {len(info.lead_names)} {info.fs:.12g} {length or ''}".rstrip()]
    leads = zip_longest(info.lead_names, sums, fillvalue=0)
    lines += [f"{layout.SIGNAL} 32 {gain} 32 0 0 {total} 0 {_ascii(str(name))}" for name, total in leads]
    return _with_comments(lines, info, description)


def _with_comments(lines: list[str], info: SourceInfo, description: Mapping[str, Any]) -> bytes:
    lines += [f"# {key}: {_ascii(description[key])}" for key in ("bed", "patient", "started_utc") if description[key]]
    if remark := origin_remark(info.origin):
        lines.append(f"# {remark}")
    return "".join(f"{line}\n" for line in lines).encode()


def _ascii(text: str) -> str:
    """One line, and short of the 255 characters that WFDB allows it."""
    return escaped(text)[:180]
