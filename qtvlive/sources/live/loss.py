"""The share of its samples that a link keeps losing. One long break is `no_data`, and is not counted."""

from collections import deque

from qtvlive.sources.piece import Piece
from qtvlive.stream import Notice

WINDOW_S, RECENT_S = 30, 8  # the heart rate rests on the recent part
LEAST_SHARE, LEAST_HOLES = 0.001, 3
# Over these shares QRS complexes go missing, and damage that is not seen adds false ones.
RATE_SPOILED, RATE_SPOILED_UNSEEN = 0.1, 0.05
_RECOVERED = 0.6  # of those: a withheld heart rate is shown again only below this, so that it does not flicker
_LONGEST_HOLE_S = 2.0


class LossCheck:
    """`sees_all` says that no loss can pass the decoder, so that the intervals between holes are true."""

    def __init__(self, fs: float, *, sees_all: bool) -> None:
        self._fs, self._sees_all = fs, sees_all
        self._seconds: deque[tuple[int, int, int]] = deque(maxlen=WINDOW_S)  # samples due, samples lost, and holes
        self._due = self._lost = self._holes = 0
        self._told = Notice("samples_lost", False)

    def add(self, piece: Piece) -> list[Notice]:
        lost = 0 if piece.resumed or piece.lost > _LONGEST_HOLE_S * self._fs else piece.lost
        self._due += lost + len(piece.samples)
        self._lost, self._holes = self._lost + lost, self._holes + (lost > 0)
        if self._due < self._fs:
            return []
        self._seconds.append((self._due, self._lost, self._holes))
        self._due = self._lost = self._holes = 0
        told, self._told = self._told, self._notice()
        return [] if self._told == told else [self._told]

    def _notice(self) -> Notice:
        share, holes = self._loss(WINDOW_S)
        if not (holes > 1 if self._told.active else holes >= LEAST_HOLES and share >= LEAST_SHARE):
            return Notice("samples_lost", False)
        limit = RATE_SPOILED if self._sees_all else RATE_SPOILED_UNSEEN
        limit *= _RECOVERED if "rate" in self._told.spoils else 1
        spoils = ("rate",) * (self._loss(RECENT_S)[0] > limit) + ("variability",) * (not self._sees_all)
        lost = f"{'' if self._sees_all else 'at least '}{100 * share:.2g}%"
        detail = f"the link loses {lost} of the samples; check the cable, the radio's range and the baud rate"
        return Notice("samples_lost", True, detail, spoils)

    def _loss(self, seconds: int) -> tuple[float, int]:
        due, lost, holes = map(sum, zip(*list(self._seconds)[-seconds:], strict=True))
        return lost / due, holes
