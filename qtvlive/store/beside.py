"""The files beside a recording's ECG: its waves, its pace markers, and what the hospital monitor said.

Each is made when it first has something to hold. A `file` note tells of it, so that its loss can be named.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qtvlive.store import layout
from qtvlive.store.files import DeletedError, GrowingFile, write_whole
from qtvlive.store.grid import Grid
from qtvlive.store.theirs import Repeats
from qtvlive.stream import LATEST_S, Block, SourceInfo, Theirs, Wave

_ABSENT = np.array(layout.INVALID, layout.SAMPLE_TYPE).tobytes()


class Beside(Protocol):
    """What came with an ECG, by its sample numbers."""

    @property
    def waves(self) -> Sequence[Wave]: ...

    def held(self, start: int, stop: int) -> NDArray[Any]:
        """The waves, as in a block."""

    def paced(self, start: int, stop: int) -> NDArray[np.int64]:
        """The numbers of the samples that have a pace marker."""


class BesideWriter:
    """`note` adds to the notes, and `header` makes that of a wave with a gain. `remarks` are for the user."""

    def __init__(
        self, info: SourceInfo, grids: Sequence[Grid], note: Callable[..., None], header: Callable[[Wave, float], bytes]
    ) -> None:
        self._info, self._note, self._header = info, note, header
        self.remarks: dict[str, None] = {}
        self.sizes: dict[str, int] = {}  # in bytes, with what waits
        self._files: dict[str, GrowingFile] = {}
        self._grids = grids
        self._gains: dict[Wave, float] = {}
        self._headers: dict[str, bytes] = {}  # that wait
        self._repeats = Repeats()

    @property
    def waiting_bytes(self) -> int:
        return sum(file.waiting_bytes for file in self._files.values())

    def block(self, block: Block, start: int) -> None:
        if block.paced is not None and block.paced.any():
            self._add(layout.PACED, (start + np.flatnonzero(block.paced)).astype(layout.PACED_TYPE).tobytes())
        for wave, grid, held in zip(
            self._info.waves, self._grids, () if block.waves is None else block.waves.T, strict=False
        ):
            if np.isfinite(held).any():
                self._add_wave(wave, grid, wave.thinned(held, start, self._info.fs), start)

    def theirs(self, theirs: Theirs, sample: int) -> None:
        if self._repeats.keeps(theirs, sample / self._info.fs):
            said = {name: value for name, value in vars(theirs).items() if value is not None and value != ()}
            self._add(layout.THEIRS, layout.json_line({"sample": sample, **said}))

    def flush(self, folder: Path) -> None:
        for name, file in list(self._files.items()):
            if not folder.is_dir():  # the ECG's files will tell that the recording is gone, or its disk away
                return
            file.create(folder / name)
            try:
                file.flush()
            except DeletedError:  # which is no reason to break off the ECG's recording
                self._files.pop(name).close()
                self.remarks[f"{name} has been deleted or emptied, and is not written any more"] = None
        for name, header in list(self._headers.items()):
            write_whole(folder / name, header)
            del self._headers[name]

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _add_wave(self, wave: Wave, grid: Grid, values: NDArray[np.float64], start: int) -> None:
        """The time without a value is filled in only once another comes."""
        name, share = layout.wave_file(wave.kind), wave.share_of(self._info.fs)
        missing = start * share // 1 - self._info.start_sample * share // 1 - self.sizes.get(name, 0) // len(_ABSENT)
        steps = grid.steps(grid.round(values[max(0, -missing) :]))
        if (is_clipped := np.abs(steps) == layout.LARGEST).any():
            steps[is_clipped] = layout.INVALID
            self.remarks[f"values of {wave.name} beyond ±{layout.LARGEST / grid.gain:.0f} are recorded as absent"] = (
                None
            )
        if self._gains.get(wave) != grid.gain:
            self._gains[wave], self._headers[layout.wave_header(wave.kind)] = grid.gain, self._header(wave, grid.gain)
            self._open(name, gain=grid.gain, wave=wave._asdict())
        if missing > 0:
            self._add(name, _ABSENT, missing)
        self._add(name, steps.tobytes())

    def _open(self, name: str, **facts: Any) -> None:
        self._note("file", name=name, **facts)
        if name not in self.sizes:
            self.sizes[name], self._files[name] = 0, GrowingFile()

    def _add(self, name: str, data: bytes, times: int = 1) -> None:
        if name not in self.sizes:
            self._open(name)
        self.sizes[name] += len(data) * times
        if name in self._files:
            self._files[name].add(data, times)


class BesideReader:
    """`noted` are the fields of the `file` notes, and `sizes` is from the `end` note. Damage reads as absence."""

    def __init__(self, folder: Path, info: SourceInfo, noted: Sequence[Mapping[str, Any]], sizes: Any) -> None:
        self._folder, self._info, self._sizes = folder, info, sizes if isinstance(sizes, dict) else {}
        names = (layout.PACED, layout.THEIRS, *(layout.wave_file(wave.kind) for wave in info.waves))
        self._noted = {fields["name"]: fields for fields in noted if fields["name"] in names}

    @property
    def waves(self) -> Sequence[Wave]:
        return self._info.waves

    def held(self, start: int, stop: int) -> NDArray[np.float64]:
        held, info = np.full((stop - start, len(self._info.waves)), np.nan), self._info
        first = max(start, info.start_sample)
        for column, wave in enumerate(info.waves):
            if first < stop and (gain := self._gain(name := layout.wave_file(wave.kind))):
                share = wave.share_of(info.fs)
                number, phase = divmod(first * share.numerator, share.denominator)
                own = (phase + np.arange(stop - first) * share.numerator) // share.denominator
                offset = (number - info.start_sample * share // 1) * layout.SAMPLE_BYTES
                with suppress(OSError, ValueError):
                    steps = np.fromfile(self._folder / name, layout.SAMPLE_TYPE, own[-1] + 1, offset=offset)
                    steps = steps[own[own < len(steps)]]
                    held[first - start :][: len(steps), column] = np.where(
                        steps == layout.INVALID, np.nan, steps / gain
                    )
        return held

    def paced(self, start: int, stop: int) -> NDArray[np.int64]:
        marked = self._paced[0]
        return marked[slice(*marked.searchsorted([start, stop]))]

    @property
    def problems(self) -> dict[str, str]:
        found = {layout.PACED: "is damaged"} if layout.PACED in self._noted and self._paced[1] else {}
        for name in self._noted:
            try:
                with (self._folder / name).open("rb") as file:
                    if isinstance(size := self._sizes.get(name), int) and file.seek(0, 2) < size:
                        found[name] = "is cut short"
            except OSError as error:
                found[name] = f"cannot be read ({error.strerror})"
        return found

    def _gain(self, name: str) -> float | None:
        gain = self._noted.get(name, {}).get("gain")
        return gain if isinstance(gain, int | float) and gain >= 1 else None

    @cached_property
    def _paced(self) -> tuple[NDArray[np.int64], bool]:
        """Those in order, and whether there are others."""
        try:
            marked = np.fromfile(self._folder / layout.PACED, layout.PACED_TYPE)
        except OSError:
            return np.empty(0, np.int64), False
        sound = marked[(marked >= self._info.start_sample) & (marked < LATEST_S)]
        sound = sound[sound > np.maximum.accumulate(np.append(-1, sound))[:-1]]
        return sound, len(sound) < len(marked)
