"""Groups the beats of each label by the shape of their QRS, so that a whole group can be relabelled at once.

The engine's templates are many and short-lived in noise, and older results lack them, so this starts from the samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qtvlive.spans import Span
from qtvlive.store.case import Case, Excerpt
from qtvlive.store.correcting import EXCLUDED
from qtvlive.store.frames import Floats, column, equal

SHOWN_MS = np.arange(-240.0, 481.0, 8.0)
_COMPARED = (SHOWN_MS >= -100) & (SHOWN_MS <= 160)
ALIKE, MOST_SIZE_RATIO = 0.9, 2.0
MOST_LEADS, MOST_SHOWN, _MOST_KEPT, _EXAMPLES = 3, 24, 120, 14
_STEP_S = 300.0  # its new beats are compared each with each

Cuts = NDArray[np.float64]  # beats, leads, time


@dataclass
class Shape:
    """`examples` is a random sample of its beats, so that a group which is not of one shape shows it."""

    label: str
    total: Cuts
    is_mixed: bool = False
    times_s: list[float] = field(default_factory=list)
    examples: list[tuple[float, Cuts]] = field(default_factory=list)

    @property
    def mean(self) -> Cuts:
        return self.total / max(1, len(self.times_s))

    def add(self, times_s: Floats, cuts: Cuts, lots: Floats) -> None:
        drawn = [(float(lots[place]), cuts[place].copy()) for place in np.argsort(lots)[:_EXAMPLES]]
        self.absorb(Shape(self.label, cuts.sum(axis=0), False, times_s.tolist(), drawn))

    def absorb(self, other: "Shape") -> None:
        self.total = self.total + other.total
        self.times_s += other.times_s
        self.examples = sorted([*self.examples, *other.examples], key=lambda example: example[0])[:_EXAMPLES]


class Shapes:
    """`progress` does the work a step at a time, and gives the share done."""

    def __init__(self, case: Case, span: Span, leads: Sequence[int]) -> None:
        self.leads = list(leads[:MOST_LEADS])
        self.without_ecg = 0  # beats that are in no group
        self._groups: dict[str, list[Shape]] = {}  # the first of each label is that of the mixed rest
        self._lots = np.random.default_rng(0)
        self.progress = self._pass(case, *span)

    def groups(self) -> list[Shape]:
        found = []
        for label, shapes in self._groups.items():
            self._groups[label] = shapes = _thinned(shapes, MOST_SHOWN, fewest=2 if len(shapes) > MOST_SHOWN else 1)
            found += [shape for shape in [*shapes[1:], shapes[0]] if shape.times_s]
        return found

    def _pass(self, case: Case, start_s: float, end_s: float) -> Iterator[float]:
        for from_s in np.arange(start_s, end_s, _STEP_S).tolist():
            until_s = min(from_s + _STEP_S, end_s)
            beats = case.beats((from_s, until_s), ["time_s", "label", "reason"])
            if len(beats := beats[~equal(beats, "reason", EXCLUDED)]):
                times_s, labels = column(beats, "time_s"), beats["label"].to_numpy(str)
                cuts = _cut(case.ecg((from_s - 1, until_s + 1))[0], times_s, self.leads)
                has_ecg = cuts[:, :, _COMPARED].any(axis=(1, 2))
                self.without_ecg += int((~has_ecg).sum())
                for label in np.unique(labels[has_ecg]).tolist():
                    self._sort(label, times_s[has_ecg & (labels == label)], cuts[has_ecg & (labels == label)])
            yield (from_s - start_s) / (end_s - start_s)

    def _sort(self, label: str, times_s: Floats, cuts: Cuts) -> None:
        """A beat joins the group that it is most like. Of those left, the most typical founds the next group."""
        shapes = self._groups.setdefault(label, [Shape(label, np.zeros(cuts.shape[1:]), is_mixed=True)])
        lots, left = self._lots.random(len(cuts)), np.ones(len(cuts), bool)

        def join(shape: Shape, chosen: NDArray[np.bool_]) -> None:
            shape.add(times_s[chosen], cuts[chosen], lots[chosen])
            left[chosen] = False

        if known := shapes[1:]:
            likeness = _likeness(cuts, np.array([shape.mean for shape in known]))
            best = np.where(likeness.max(axis=1) >= ALIKE, likeness.argmax(axis=1), -1)
            for place in np.unique(best[best >= 0]).tolist():
                join(known[place], best == place)
        places = np.flatnonzero(left)
        alike = _likeness(cuts[places], cuts[places]) >= ALIKE
        np.fill_diagonal(alike, True)
        for founder in np.argsort(-alike.sum(axis=1), kind="stable").tolist():
            if left[places[founder]]:
                chosen = np.zeros(len(cuts), bool)
                chosen[places[alike[founder]]] = True
                shapes.append(Shape(label, np.zeros(cuts.shape[1:])))
                join(shapes[-1], chosen & left)
        self._groups[label] = _thinned(shapes, _MOST_KEPT)


def _thinned(shapes: list[Shape], most: int, fewest: int = 1) -> list[Shape]:
    """The smallest groups go to the mixed rest."""
    mixed, *ranked = shapes[0], *sorted(shapes[1:], key=lambda shape: -len(shape.times_s))
    kept = [shape for shape in ranked[:most] if len(shape.times_s) >= fewest]
    for shape in ranked[len(kept) :]:
        mixed.absorb(shape)
    return [mixed, *kept]


def _cut(ecg: Excerpt, times_s: Floats, leads: Sequence[int]) -> Cuts:
    """Each about its median before the T wave, which the ECG's end may cut. A lead that is off counts as flat."""
    at_s, sample_times_s = times_s[:, None] + SHOWN_MS / 1000, ecg.times_s
    cuts = np.stack([np.interp(at_s, sample_times_s, ecg.samples[:, lead]) for lead in leads], axis=1)
    levelled: Cuts = np.nan_to_num(cuts - np.median(cuts[:, :, SHOWN_MS <= 160], axis=2, keepdims=True))
    return levelled


def _likeness(cuts: Cuts, others: Cuts) -> Floats:
    """The correlation of each with each over all leads, or 0 if their sizes differ much."""
    (these, sizes), (those, other_sizes) = _unit(cuts), _unit(others)
    ratios = sizes[:, None] / other_sizes
    return np.where((ratios < MOST_SIZE_RATIO) & (ratios > 1 / MOST_SIZE_RATIO), these @ those.T, 0.0)


def _unit(cuts: Cuts) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    qrs = cuts[:, :, _COMPARED]
    flat = (qrs - qrs.mean(axis=2, keepdims=True)).reshape(len(qrs), qrs.shape[1] * qrs.shape[2])
    sizes = np.maximum(np.linalg.norm(flat, axis=1), 1e-12)
    return (flat / sizes[:, None]).astype(np.float32), sizes.astype(np.float32)
