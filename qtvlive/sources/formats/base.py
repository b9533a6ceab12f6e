"""What every file format gives: its signals, and blocks of them in their own units."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.sources.leads import is_named_as_ecg, is_named_as_other
from qtvlive.stream import Gap, Notice
from qtvlive.text import clock_text, os_error_text

MAX_SIGNALS = 1024
MAX_LOADED_BYTES = 2_000_000_000
BLOCK_VALUES = 1 << 21  # read at a time, over all signals: 16 MB as floats
LONGEST_GAP_S = 86_400  # a longer jump is a clock that was set, not a pause
BREAK_S = 1.0  # the gap that stands for one of unknown length, so that no interval spans it
_BREAKS_TOLD = 10

Samples = NDArray[np.float64]
Piece = Samples | Gap


@dataclass(frozen=True)
class Signal:
    """One signal as its file describes it. What the file does not say is None."""

    name: str
    fs: float | None
    unit: str | None
    length: int | None = None  # in samples, gaps included
    rails: tuple[float, float] | None = None  # in its own unit
    is_ecg: bool = False  # the file says so, whatever the name

    @property
    def is_stated_ecg(self) -> bool:
        return self.is_ecg or is_named_as_ecg(self.name)


class SignalFile(ABC):
    """An open file. It raises InputError for what is unusable, and notes what it chose or repaired."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self.signals: list[Signal] = []
        self.notes: list[str] = []  # known on opening
        self.notices: list[Notice] = []  # found while reading, and not yet passed on
        self.start_time: datetime | None = None  # as in SourceInfo; known after `select` at the latest
        self.other_guesses: list[int] = []  # what to try if a guess of `default_leads` looks like no ECG
        self.waves: list[int] = []  # the last signals of each `read`, which have no say in the timeline
        self.why_no_rate = "does not give its sampling rate"
        self.share_read = 0.0  # kept by formats that do not know their length
        self.block_values: int | None = None  # to read at a time, in place of BLOCK_VALUES
        self.seeks = False  # whether `read` costs the same wherever it starts
        self.held = ExitStack()  # what `close` releases
        self._breaks = 0

    def default_leads(self) -> list[int]:
        """The signals named as ECG, or else the only one that could be."""
        named = [index for index, signal in enumerate(self.signals) if signal.is_stated_ecg]
        possible = [index for index, signal in enumerate(self.signals) if not is_named_as_other(signal.name)]
        return named or (possible if len(possible) == 1 else [])

    def select(self, leads: Sequence[int]) -> list[Signal]:
        """Check that these signals can be read, and describe them in full."""
        return [self.signals[lead] for lead in leads]

    def check_wave(self, leads: Sequence[int], wave: int) -> None:  # noqa: B027 - most can read any signal
        """Raise InputError if it cannot be read beside these leads, which have been selected."""

    def without_waves(self, signals: Sequence[int]) -> Sequence[int]:
        return signals[: len(signals) - len(self.waves)]

    @abstractmethod
    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        """Blocks of shape (n, leads) from sample `start` to the end, all at the first lead's rate."""

    def first_samples(self, leads: Sequence[int], count: int) -> Samples:
        """Up to `count` rows from the beginning, without the gaps, for a look that leaves no trace."""
        blocks, notices, breaks = [np.empty((0, len(leads)))], list(self.notices), self._breaks
        for piece in self.read(leads, 0):
            if not isinstance(piece, Gap):
                blocks.append(piece[:count])
                if (count := count - len(piece)) <= 0:
                    break
        self.notices, self._breaks, self.share_read = notices, breaks, 0.0
        return np.concatenate(blocks)

    def tell(self, finding: str) -> None:
        self.notices.append(Notice("info", True, finding))

    def time_break(self, sample: int, fs: float) -> Gap:
        """The gap for a place where the file's time runs backwards or leaps by more than a day."""
        self._breaks += 1
        if self._breaks <= _BREAKS_TOLD:
            more = "; further such places are not listed" if self._breaks == _BREAKS_TOLD else ""
            self.tell(
                f"at {clock_text(sample / fs)} the file's time goes back or leaps by over a day: "
                f"a gap of {BREAK_S:g} s is put there, so later times differ from the file's own{more}"
            )
        return Gap(max(1, round(BREAK_S * fs)))

    def close(self) -> None:
        self.held.close()


def skip_samples(pieces: Iterator[Piece], count: int) -> Iterator[Piece]:
    """The pieces without their first `count` samples, for formats that cannot seek."""
    for piece in pieces:
        size = piece_size(piece)
        if size > count or size == 0:
            yield Gap(size - count) if isinstance(piece, Gap) else piece[count:]
        count = max(0, count - size)


def side_by_side(signals: Sequence[Samples]) -> Samples:
    """Signals of one span as the columns of a block. One of another rate than the first is held from value to value."""
    count = len(signals[0])
    return np.column_stack([own if len(own) == count else own[np.arange(count) * len(own) // count] for own in signals])


def piece_size(piece: Piece) -> int:
    return piece.samples if isinstance(piece, Gap) else len(piece)


def check_size(size: int, path: Path, form: str) -> None:
    """For the formats that are read whole."""
    if size > MAX_LOADED_BYTES:
        raise InputError(f"{path} is over {MAX_LOADED_BYTES // 10**9} GB, the limit for {form}; export its ECG alone")


def check_signal_count(count: int, path: Path, way_out: str = "export the ECG alone") -> None:
    if count > MAX_SIGNALS:
        raise InputError(f"{path} claims {count} signals, and the limit is {MAX_SIGNALS}; {way_out}")


@contextmanager
def blame_file(path: Path, form: str) -> Iterator[None]:
    """Libraries raise all sorts of errors for a damaged file. To the user they are all one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:  # gzip and scipy raise one without a number for damage
            why = error.strerror if str(error.filename) == str(path) else os_error_text(error)
            raise InputError(f"cannot read {path}: {why}; check that it is there and readable") from None
        cause = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise InputError(f"{path} is damaged or is not {form} ({cause}); copy or export it again") from error
