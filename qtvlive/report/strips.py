"""An ECG strip for each alarm, in as much detail as the page has room for."""

from collections import Counter
from collections.abc import Sequence

from qtvlive.alarms.kinds import KINDS, PRIORITY_RANK
from qtvlive.events import Alarm
from qtvlive.report import paper
from qtvlive.spans import Span
from qtvlive.store.case import Case
from qtvlive.store.corrections import Entry
from qtvlive.store.excerpts import Samples
from qtvlive.store.timeline import between

MOST_LEADS = 3
_DETAILS = ((MOST_LEADS, 1.0), (2, 2.0), (1, 3.0))  # how many leads, and the tolerance of the trace
STRIP_S = paper.BEFORE_S + paper.AFTER_S
_FIRST_OF_A_KIND = 3
_MARKUP_BYTES, _TRACE_BYTES, _LABEL_BYTES = 520, 130, 30  # of what page.html puts around the paths


def by_importance(alarms: Sequence[Alarm]) -> list[Alarm]:
    """The first few of every kind, then the others by priority, the patient's before technical ones."""
    seen: Counter[str] = Counter()

    def rank(alarm: Alarm) -> tuple[bool, bool, int]:
        seen[alarm.kind] += 1
        is_technical = alarm.kind not in KINDS or KINDS[alarm.kind].category == "technical"
        return seen[alarm.kind] > _FIRST_OF_A_KIND, is_technical, -PRIORITY_RANK.get(alarm.priority, 0)

    return sorted(alarms, key=rank)


def span_of(alarm: Alarm) -> Span:
    return alarm.raised_s - paper.BEFORE_S, alarm.raised_s + paper.AFTER_S


def strip_at(
    case: Case, span: Span, samples: Samples, leads: Sequence[int], scale: paper.Scale, tolerance: float = 1.0
) -> paper.Strip | None:
    """`samples` has a column for each of the leads."""
    labels = paper.beat_labels(between(case.beats, *span), span[0])
    return paper.strip(samples, case.fs or 0, [case.lead_label(lead) for lead in leads], scale, labels, tolerance)


def draw_strips(
    case: Case,
    alarms: Sequence[Alarm],
    excerpts: Sequence[Samples],
    leads: Sequence[int],
    scale: paper.Scale,
    room_bytes: int,
) -> dict[Alarm, paper.Strip | None]:
    """As many as fit, from the first. None stands for an alarm with no ECG around it."""
    strips: dict[Alarm, paper.Strip | None] = {}
    for count, tolerance in _DETAILS:
        strips, room = {}, room_bytes
        for alarm, samples in zip(alarms, excerpts, strict=True):
            strip = strip_at(case, span_of(alarm), samples[:, :count], leads[:count], scale, tolerance)
            if (room := room - _size(strip)) < 0:
                break
            strips[alarm] = strip
        else:
            break
    return strips


def kept_strips(case: Case, entries: Sequence[Entry], scale: paper.Scale) -> list[tuple[Entry, list[paper.Strip]]]:
    """Those that a reviewer chose, each with every lead, a few to a figure."""
    spans = [(entry.correction.span[0] - STRIP_S / 2, entry.correction.span[0] + STRIP_S / 2) for entry in entries]
    leads = range(len(case.lead_names))
    excerpts = case.excerpts(spans, leads).samples if entries else []
    kept: list[tuple[Entry, list[paper.Strip]]] = [(entry, []) for entry in entries]
    for (_, figures), span, samples in zip(kept, spans, excerpts, strict=False):
        for first in leads[::MOST_LEADS]:
            own = leads[first : first + MOST_LEADS]
            figures += filter(None, [strip_at(case, span, samples[:, own], own, scale)])
    return kept


def _size(strip: paper.Strip | None) -> int:
    if strip is None:
        return 0
    traces = sum(_TRACE_BYTES + len(trace.label) + len(trace.path) for trace in strip.traces)
    return _MARKUP_BYTES + _LABEL_BYTES * len(strip.beats) + traces
