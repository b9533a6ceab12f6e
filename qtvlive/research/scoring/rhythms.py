"""Time in AF, bigeminy and trigeminy against rhythm labels."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qtvlive.analysis.episodes import Episodes, spans_of
from qtvlive.research.figures import Share
from qtvlive.research.references import References
from qtvlive.research.scoring.beats import LEARNING_S
from qtvlive.spans import Span, inside
from qtvlive.store.case import Case

_LATE_S = 2.0  # a statement this soon after an episode still belongs to it


class Rhythm(NamedTuple):
    labels: frozenset[str]
    settling_s: float  # that a live monitor needs to be sure of a change
    unscored: frozenset[str] = frozenset()


RHYTHMS = {
    "af": Rhythm(frozenset({"AFIB", "AF"}), 30.0, frozenset({"AFL"})),
    "bigeminy": Rhythm(frozenset({"B"}), 5.0),
    "trigeminy": Rhythm(frozenset({"T"}), 8.0),
}


class RhythmFigures(NamedTuple):
    """The first four count seconds. `settled` leaves out those just after each labelled start and end."""

    sensitivity: Share
    predictivity: Share
    settled_sensitivity: Share
    settled_predictivity: Share
    episodes_found: Share
    episodes_true: Share


def score_rhythm(case: Case, references: References, name: str) -> RhythmFigures | None:
    """None if the record has no rhythm labels, or if neither they nor we ever name this rhythm."""
    if not references.has_rhythms():
        return None
    rhythm, first_s = RHYTHMS[name], case.start_s + LEARNING_S
    labelled, unscored = (references.rhythm_spans(each, case.end_s) for each in (rhythm.labels, rhythm.unscored))
    ours = case.alarm_spans("af") if name == "af" else spans_of(Episodes(case).during(), name)
    due, stated = ([span for span in spans if span[1] > first_s] for spans in (labelled, ours))
    if not due and not stated:
        return None
    # Only the seconds that either side names can count.
    seconds = np.unique(np.concatenate([np.arange(np.ceil(start), end) for start, end in due + stated]))
    seconds = seconds[(seconds >= first_s) & ~inside(seconds, unscored)]
    true, found = inside(seconds, due), inside(seconds, stated)
    settled = ~inside(seconds, [(edge, edge + rhythm.settling_s) for span in labelled for edge in span])
    shares = [
        Share(int(np.sum(true & found & scored)), int(np.sum(side & scored)))
        for scored in (True, settled)
        for side in (true, found)
    ]
    lenient = [(start, end + _LATE_S) for start, end in labelled]
    judged = [span for span in stated if _meets(span, lenient) or not _meets(span, unscored)]
    shares += [
        Share(sum(_meets((start, end + _LATE_S), ours) for start, end in due), len(due)),
        Share(sum(_meets(span, lenient) for span in judged), len(judged)),
    ]
    return RhythmFigures(*shares)


def rhythm_figures(scores: Sequence[RhythmFigures]) -> RhythmFigures:
    columns = zip(*scores, strict=True)
    return RhythmFigures(*(Share(sum(s.count for s in each), sum(s.of for s in each)) for each in columns))


def _meets(span: Span, others: Iterable[Span]) -> bool:
    return any(start < span[1] and end > span[0] for start, end in others)
