"""What the wire protocols share: the board's description, finding frames in a byte stream, and the board's side.

Sync bytes can occur inside data. So a decoder locks on only after a run of valid frames of one layout with rising
counters, and then takes frame after frame until one fails. After brief damage a shorter run will do, or each lost byte
would cost the sound frames near it too. It keeps no more bytes than a run needs.
"""

import math
import re
import typing
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self

from qtvlive.sources.base import SourceOptions
from qtvlive.sources.leads import find_leads

GAIN_ASSUMED = "the amplifier's gain is not reported, so mV are approximate (--gain sets it)"
HIGH_PASS = "the board's high-pass filter bends the T wave: compare its QT only with QT from the same kind of board"
_MOST_DAMAGED = 12  # frames in a row


@dataclass(frozen=True)
class Board:
    """What a front-end's counts mean."""

    name: str
    fs: float
    channels: tuple[str, ...]
    counts: tuple[float, float] | None  # the converter's lowest and highest
    adc_mv_per_count: float  # at the converter, after the amplifier
    gain: float
    zero: float = 0.0
    calibrated: bool = True
    default_channel: int = 0
    notes: tuple[str, ...] = ()
    no_variability: str | None = None

    @property
    def mv_per_count(self) -> float:
        return self.adc_mv_per_count / self.gain

    def overridden(self, options: SourceOptions) -> Self:
        board = replace(self, fs=options.fs or self.fs)
        if options.gain is None:
            return board
        notes = tuple(note for note in self.notes if note != GAIN_ASSUMED)
        return replace(board, gain=options.gain, calibrated=True, notes=notes)

    def chosen(self, options: SourceOptions) -> list[int]:
        """Boards send unwired channels too, so only one is used unless the user asks for more."""
        return find_leads(options.leads, self.channels, f"the {self.name}") or [self.default_channel]

    def to_mv(self, count: float) -> float:
        return (count - self.zero) * self.mv_per_count

    def to_count(self, mv: float) -> int:
        """What the board would send. An open input (NaN) drifts to the upper rail."""
        assert self.counts is not None
        low, high = self.counts
        return round(high if math.isnan(mv) else min(max(mv / self.mv_per_count + self.zero, low), high))


def numbered(count: int, prefix: str = "ch") -> tuple[str, ...]:
    return tuple(f"{prefix}{number}" for number in range(1, count + 1))


class Frame(NamedTuple):
    size: int  # bytes
    rows: tuple[tuple[float, ...], ...]  # counts, a row per sample
    counter: int | None = None
    lead_off: bool | None = None  # None leaves it as it was
    layout: Hashable = None  # tells the boards of one protocol apart
    text: bytes = b""  # of a line


class Reading(NamedTuple):
    """One sample of every channel."""

    counts: tuple[float, ...]
    lead_off: bool = False
    lost: int = 0  # samples missing just before it, as far as the bytes can tell


class Heard(NamedTuple):
    """The first moments of a stream."""

    readings: Sequence[Reading]
    baud: int
    bytes_per_s: float  # NaN unless the decoder asks for time to listen


class IncompleteError(Exception):
    """The bytes so far could begin a frame."""


def first(size: int, data: bytes, sync: bytes = b"") -> bytes | None:
    """The first `size` bytes, if they begin with `sync`."""
    if not sync.startswith(data[: len(sync)]):
        return None
    if len(data) < size:
        raise IncompleteError
    return data[:size]


class HandshakeError(Exception):
    """The board did not answer as it should. The text says what to check."""


class Dialogue(typing.Protocol):
    """The port, as a handshake sees it."""

    def send(self, command: bytes, pause_s: float = 0.0) -> None:
        """Discard what has arrived, write, and wait."""

    def expect(self, reply: bytes, timeout_s: float) -> re.Match[bytes] | None:
        """Read until the regular expression matches."""


class Decoder(ABC):
    """The host's side of one connection: commands out, bytes in, readings out."""

    name: ClassVar[str]
    title: ClassVar[str]
    bauds: ClassVar[tuple[int, ...]]
    needs_start: ClassVar[bool] = False  # silent until it is told to stream
    recognisable: ClassVar[bool] = True  # by listening alone
    stop_command: ClassVar[bytes] = b""
    counter_wrap: ClassVar[int] = 0  # the number of values that the frames' counter has; 0 if there is none
    longest_frame: ClassVar[int]
    frames_to_lock: ClassVar[int] = 4
    frames_to_resume: ClassVar[int] = 2
    sees_all_damage: ClassVar[bool] = True  # a frame that lost a byte cannot pass for a sound one
    listen_s: ClassVar[float] = 0.0  # how long a stream must be heard before `board` can tell

    def __init__(self, options: SourceOptions) -> None:
        self.options = options
        self.layout: Hashable = None
        self._unread = b""
        self._locked = False
        self._skipped = 0
        self._lead_off = False
        self._last: Frame | None = None  # that had samples

    def start(self, port: Dialogue) -> None:  # noqa: B027 - most boards stream unasked
        """One attempt to set the board up and make it stream."""

    @abstractmethod
    def parse(self, data: bytes) -> Frame | None:
        """The frame at the start of `data`, or None if there is none. Raises IncompleteError if it cannot yet say."""

    @abstractmethod
    def board(self, heard: Heard) -> Board:
        """Which board this is, once it has streamed for a moment."""

    def feed(self, data: bytes) -> list[Reading]:
        data = self._unread + data
        readings: list[Reading] = []
        at = 0
        try:
            while at < len(data):
                if self._locked and (end := self.take_run(data, at, readings)) > at:
                    at = end
                    continue
                frame = self._next_frame(data, at)
                self._locked = frame is not None
                if frame is None:
                    self._skipped += 1
                    at += 1
                else:
                    readings += self.readings(frame)
                    at += frame.size
        except IncompleteError:
            pass
        self._unread = data[at:]
        return readings

    def take_run(self, data: bytes, at: int, readings: list[Reading]) -> int:
        """A short cut through many ordinary frames, with the same outcome. Returns where they end."""
        return at

    def readings(self, frame: Frame) -> Iterator[Reading]:
        if frame.lead_off is not None:
            self._lead_off = frame.lead_off
        if frame.layout is not None:
            self.layout = frame.layout
        if frame.rows:
            lost = self._lost_before(frame)
            self._last, self._skipped = frame, 0
            for number, row in enumerate(frame.rows):
                yield Reading(row, self._lead_off, 0 if number else lost)

    def _next_frame(self, data: bytes, at: int) -> Frame | None:
        """A jump of the counter is believed only if a run follows: one damaged byte would pass for a long loss."""
        frame = self._frame_at(data, at)
        if frame is None or (self._locked and not (self._last and self._missed_between(self._last, frame))):
            return frame
        return frame if self._begins_run(frame, data, at) else None

    def _frame_at(self, data: bytes, at: int) -> Frame | None:
        frame = self.parse(data[at : at + self.longest_frame])
        return frame if frame and len({frame.layout, self.layout} - {None}) <= 1 else None

    def _begins_run(self, frame: Frame, data: bytes, at: int) -> bool:
        run = [frame]
        while len(run) < (self.frames_to_resume if self._follows_damage(frame) else self.frames_to_lock):
            at += run[-1].size
            following = self._frame_at(data, at)
            if following is None:
                return False
            run.append(following)
        one_layout = len({member.layout for member in run} - {None}) <= 1
        return one_layout and not any(self._missed_between(*pair) for pair in pairwise(run))

    def _follows_damage(self, frame: Frame) -> bool:
        """Whether few bytes were skipped, and they account for the counter's jump."""
        damaged = -(-self._skipped // frame.size)
        if self._last is None or not 0 < damaged <= _MOST_DAMAGED:
            return False
        return frame.counter is None or self._missed_between(self._last, frame) == damaged

    def _missed_between(self, earlier: Frame, later: Frame) -> int:
        if earlier.counter is None or later.counter is None:
            return 0
        return (later.counter - earlier.counter - 1) % self.counter_wrap

    def _lost_before(self, frame: Frame) -> int:
        if self._last is None:
            return 0
        if frame.counter is not None:
            return self._missed_between(self._last, frame)
        return -(-self._skipped // frame.size) * len(frame.rows)


class Emulator(ABC):
    """The board's side, from power-on: it hears commands and turns mV into frames."""

    decoder: ClassVar[type[Decoder]]
    board: Board
    baud: ClassVar[int]

    def __init__(self) -> None:
        self.streaming = not self.decoder.needs_start
        self.sent = 0  # frames since it began to stream

    def hear(self, data: bytes) -> bytes:
        """The reply to these command bytes."""
        return b""

    def begin_streaming(self) -> None:
        self.streaming, self.sent = True, 0

    def frame(self, mv: Sequence[float]) -> bytes:
        """The next sample as it goes on the wire. NaN is a lead that has come off."""
        self.sent += 1
        return self.encode(self.to_counts(mv), self.sent - 1, lead_off=math.isnan(mv[0]))

    def to_counts(self, mv: Sequence[float]) -> list[int]:
        """The leads go on the default channel and those after it. The others are at rest."""
        channels, default = len(self.board.channels), self.board.default_channel
        return [self.board.to_count(value) for value in [*[0.0] * default, *mv, *[0.0] * channels][:channels]]

    def period_s(self, frame: bytes) -> float:
        """The time from this frame's sample to the next."""
        return 1 / self.board.fs

    @abstractmethod
    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes: ...
