"""Tells samples that are lost from samples that are only late, and sizes the loss.

A piece's delay is its time minus the time that the sample count accounts for. Bursts and hold-ups raise the delay for
a moment, but a loss raises it for good. So when the delay jumps, pieces are held back. If it comes down again they go
on as they are; if it stays up, the step is the gap. No clock ever moves a sample otherwise.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import takewhile

from qtvlive.sources.live.rate import RateMeter
from qtvlive.sources.piece import Piece

HOLD_S, LONGEST_HOLD_S = 0.6, 3.0  # longer than a half-second burst; the longest while a backlog drains
_DRAINING_S = 0.05  # the fall in delay, over half a hold, that shows a backlog
_RECENT_S = 2.0
_FIRST_TOLERANCE_S = 0.75  # until the link's habits and rate are known
_JITTER_MARGIN, _JITTER_HALF_LIFE_S = 8, 30.0
_KNOWN_LOSS_TOLERANCE_S = 0.02
_CLOCK_ERROR_S = 0.25
_WHOLE_SAMPLE = 0.05
_SLOW_CLOCK = 0.002
_AT_ONCE_S, _LONGEST_BURST_S = 0.15, 0.75


class GapFinder(ABC):
    """Pieces in, the same pieces out, with `lost` put right."""

    def __init__(self, fs: float, tolerance_s: tuple[float, float]) -> None:
        self.rate = RateMeter(fs)
        self._least_s, self._most_s = tolerance_s  # as in Link
        self._count = 0  # samples passed on, with the lost ones
        self._recent: deque[tuple[float, int]] = deque()  # time and count after each piece
        self._floor_s = 0.0  # their least delay
        self._jitter_s = 0.0
        self._held: deque[Piece] = deque()

    @property
    def is_new(self) -> bool:
        return not self._recent

    def add(self, pieces: Iterable[Piece], now: float) -> list[Piece]:
        """Whatever can be passed on. `now` is host time from before the pieces were read; infinity passes all."""
        self._held += pieces
        passed: list[Piece] = []
        while self._held and (count := self._ready(now)):
            passed += [self._pass(self._held.popleft()) for _ in range(count)]
            self._floor_s = min(time_s - taken / self.rate.pace for time_s, taken in self._recent)
        return passed

    @abstractmethod
    def _time(self, piece: Piece) -> float: ...

    def _delay(self, time_s: float, count: int) -> float:
        return time_s - count / self.rate.pace - self._floor_s

    def _delays(self) -> Iterator[float]:
        count = self._count
        for piece in self._held:
            count += piece.lost + len(piece.samples)
            yield self._delay(self._time(piece), count)

    def _tolerance_s(self) -> float:
        if self._count < self.rate.pace:
            return max(self._least_s, _FIRST_TOLERANCE_S)
        most_s = self._most_s if self.rate.measured else max(self._most_s, _FIRST_TOLERANCE_S)
        return min(self._least_s + _JITTER_MARGIN * self._jitter_s, most_s)

    def _ready(self, now: float) -> int:
        """How many of the held pieces can go."""
        if self.is_new:
            return 1
        if not self._held[0].resumed:
            tolerance_s = self._tolerance_s()
            if next(self._delays()) - self._delay(*self._recent[-1]) <= tolerance_s / 2:
                return 1  # a delay that creeps up is a slow clock
            for count, delay_s in enumerate(self._delays(), 1):
                if delay_s <= tolerance_s:
                    return count
        delays = list(self._delays())
        if not self._has_settled(delays, now):
            return 0
        self._insert_gap(round(min(delays) * self.rate.pace))
        # A later step among the held pieces gets its own turn.
        return delays.index(min(delays)) + 1

    def _has_settled(self, delays: list[float], now: float) -> bool:
        waited_s = now - self._held[0].arrived
        earlier = [delay for delay, piece in zip(delays, self._held, strict=True) if now - piece.arrived > HOLD_S / 2]
        return waited_s >= LONGEST_HOLD_S or (waited_s >= HOLD_S and min(earlier) - min(delays) < _DRAINING_S)

    def _insert_gap(self, samples: int, place: int = 0) -> None:
        piece = self._held[place]
        self._held[place] = piece._replace(lost=max(1, piece.lost + samples))

    def _jitter_in(self, jump_s: float) -> float:
        return min(abs(jump_s), _FIRST_TOLERANCE_S)

    def _pass(self, piece: Piece) -> Piece:
        time_s = self._time(piece)
        self._count += piece.lost + len(piece.samples)
        if self._recent:
            jump_s = self._delay(time_s, self._count) - self._delay(*self._recent[-1])
            fading = 0.5 ** (len(piece.samples) / self.rate.pace / _JITTER_HALF_LIFE_S)
            self._jitter_s = max(self._jitter_s * fading, self._jitter_in(jump_s))
        self._recent.append((time_s, self._count))
        while len(self._recent) > 1 and self._count - self._recent[0][1] > _RECENT_S * self.rate.pace:
            self._recent.popleft()
        self.rate.add(time_s, self._count)
        return piece


class GapsByStamps(GapFinder):
    """By the sender's time stamps. Where they are even, it finds a single missing sample."""

    def __init__(self, fs: float) -> None:
        super().__init__(fs, (0.75 / fs, _CLOCK_ERROR_S))

    def _time(self, piece: Piece) -> float:
        return piece.stamp

    def _jitter_in(self, jump_s: float) -> float:
        """A jump of whole samples is an early loss, or its late repair. Taken for jitter, it would hide all others."""
        samples = abs(jump_s) * self.rate.pace
        is_loss = samples > 0.5 and abs(samples - round(samples)) < _WHOLE_SAMPLE
        return 0.0 if is_loss else super()._jitter_in(jump_s)


class GapsByArrival(GapFinder):
    """By the host's clock, which has the last word on what a counter or the stamps have said."""

    def __init__(self, fs: float, tolerance_s: tuple[float, float], counter_wrap: int = 0) -> None:
        half_wrap_s = counter_wrap / fs / 2  # a counter is right about any loss too short to wrap it around
        super().__init__(fs, (max(tolerance_s[0], half_wrap_s), max(tolerance_s[1], half_wrap_s)))
        self._wrap = counter_wrap
        self._knows_short_losses = self._least_s >= _CLOCK_ERROR_S

    def _time(self, piece: Piece) -> float:
        return piece.arrived

    def _tolerance_s(self) -> float:
        if self._held[0].lost and not self._knows_short_losses:
            return _KNOWN_LOSS_TOLERANCE_S  # there is a gap in any case, and only its length is open
        return super()._tolerance_s()

    def _insert_gap(self, samples: int, place: int = 0) -> None:
        """After a full buffer, old samples come first and the loss lies behind them."""
        head = self._held[0]
        if not head.resumed:
            backlog = list(takewhile(lambda piece: piece.arrived - head.arrived < _AT_ONCE_S, self._held))
            place = next((number for number, piece in enumerate(backlog) if piece.lost), 0)
            samples = self._in_whole_wraps(samples)
            waiting = sum(len(piece.samples) for piece in backlog)
            if not self._held[place].lost and waiting > _LONGEST_BURST_S * self.rate.pace:
                self._discard(len(backlog))  # nothing shows where among them it lies
        super()._insert_gap(samples, place)

    def _in_whole_wraps(self, samples: int) -> int:
        """The counter's answer, unless the clock rules it out, as when the board has restarted."""
        wrapped = round(samples / self._wrap) * self._wrap if self._wrap else samples
        return wrapped if abs(wrapped - samples) <= _CLOCK_ERROR_S * self.rate.pace else samples

    def _discard(self, count: int) -> None:
        age_s = next(self._delays())
        for place in range(count):
            piece = self._held[place]
            emptied = Piece(piece.samples[:0], piece.arrived, len(piece.samples), age_s=age_s)
            self._held[place] = emptied._replace(before=piece.before)

    def _pass(self, piece: Piece) -> Piece:
        if self.is_new:
            return super()._pass(piece._replace(lost=0))
        delay_s = self._delay(piece.arrived, self._count + piece.lost + len(piece.samples))
        if piece.lost and delay_s < -2 * _CLOCK_ERROR_S:  # more is said to be lost than there was time for
            possible = piece.lost + round(delay_s * self.rate.pace)
            piece = piece._replace(lost=possible if possible > _CLOCK_ERROR_S * self.rate.pace else min(self._wrap, 1))
        return super()._pass(piece._replace(age_s=max(piece.age_s, delay_s) + len(piece.samples) / self.rate.pace))


class GapsByCount:
    """For a device that counts its own losses. Samples that come late are then old, and for as long as they stay late.

    The host's clock sizes only a gap that the device cannot know, or that is longer than there was time for.
    """

    def __init__(self, fs: float) -> None:
        self.rate, self._fs = RateMeter(fs), fs
        self._count, self._late_s = 0, 0.0
        self._arrived: float | None = None

    def add(self, pieces: Iterable[Piece], now: float) -> list[Piece]:
        return list(map(self._pass, pieces))

    def _pass(self, piece: Piece) -> Piece:
        length_s = len(piece.samples) / self._fs
        waited_s = length_s if self._arrived is None else piece.arrived - self._arrived
        room_s = max(0.0, self._late_s + waited_s - length_s * (1 + _SLOW_CLOCK))
        lost = 0 if self._arrived is None else piece.lost
        if piece.resumed or lost / self._fs > room_s + _LONGEST_BURST_S:
            lost = round(room_s * self._fs) if room_s > _LONGEST_BURST_S or (piece.resumed and not lost) else 0
        self._late_s, self._arrived = max(0.0, room_s - lost / self._fs), piece.arrived
        self._count += lost + len(piece.samples)
        self.rate.add(piece.arrived, self._count)
        return piece._replace(lost=lost, age_s=self._late_s + length_s)
