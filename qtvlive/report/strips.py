"""An ECG strip for each alarm, in as much detail as the page has room for."""

from collections import Counter
from collections.abc import Mapping, Sequence

from qtvlive.alarms.kinds import KINDS, PRIORITY_RANK
from qtvlive.events import Alarm
from qtvlive.report import paper
from qtvlive.spans import Span
from qtvlive.store.case import Case, Excerpt
from qtvlive.store.corrections import Saved
from qtvlive.store.frames import during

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


def excerpts(case: Case, spans: Sequence[Span], leads: Sequence[int]) -> dict[Span, Excerpt]:
    """Of these leads. They are read in order of time, as many formats cannot seek."""
    found = {}
    for span in sorted(set(spans)):
        for ecg in case.ecg(span)[:1]:
            found[span] = _of_leads(ecg, [lead for lead in leads if lead < len(ecg.lead_labels)] or [0])
    return found


def strip_of(case: Case, ecg: Excerpt | None, scale: paper.Scale, tolerance: float = 1.0) -> paper.PaperStrip | None:
    if ecg is None:
        return None
    labels = paper.beat_labels(during(case.outline, (ecg.first_s, ecg.first_s + STRIP_S)), ecg.first_s)
    return paper.strip(ecg.samples, ecg.fs, ecg.lead_labels, scale, labels, tolerance)


def draw_strips(
    case: Case, alarms: Sequence[Alarm], ecgs: Mapping[Span, Excerpt], scale: paper.Scale, room_bytes: int
) -> dict[Alarm, paper.PaperStrip | None]:
    """As many as fit, from the first. None stands for an alarm with no ECG around it."""
    strips: dict[Alarm, paper.PaperStrip | None] = {}
    for count, tolerance in _DETAILS:
        strips, room = {}, room_bytes
        for alarm in alarms:
            ecg = ecgs.get(span_of(alarm))
            strip = strip_of(case, ecg and _of_leads(ecg, range(len(ecg.lead_labels))[:count]), scale, tolerance)
            if (room := room - _size(strip)) < 0:
                break
            strips[alarm] = strip
        else:
            break
    return strips


def kept_strips(case: Case, entries: Sequence[Saved], scale: paper.Scale) -> list[tuple[Saved, list[paper.PaperStrip]]]:
    """Those that a reviewer chose, each with every lead, a few to a figure."""
    kept: list[tuple[Saved, list[paper.PaperStrip]]] = [(entry, []) for entry in entries]
    for entry, figures in kept:
        for ecg in case.ecg((entry.correction.span[0] - STRIP_S / 2, entry.correction.span[0] + STRIP_S / 2))[:1]:
            leads = range(len(ecg.lead_labels))
            few = (_of_leads(ecg, leads[first : first + MOST_LEADS]) for first in leads[::MOST_LEADS])
            figures += filter(None, (strip_of(case, each, scale) for each in few))
    return kept


def _of_leads(ecg: Excerpt, leads: Sequence[int]) -> Excerpt:
    return ecg._replace(lead_labels=[ecg.lead_labels[lead] for lead in leads], samples=ecg.samples[:, leads])


def _size(strip: paper.PaperStrip | None) -> int:
    if strip is None:
        return 0
    traces = sum(_TRACE_BYTES + len(trace.label) + len(trace.path) for trace in strip.traces)
    return _MARKUP_BYTES + _LABEL_BYTES * len(strip.beats) + traces
