"""VT begins with a change of shape or of rate. After half a minute without one, the verdict is that time's mean.

A wide QRS at 110 bpm lies near the classifier's boundary, and would otherwise raise `vt` whenever noise tipped it over.
"""

from qtvlive.engine.beats.history import RecentBeats, beat_number, newest_beat
from qtvlive.engine.beats.labels import SAME_RATE
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Record
from qtvlive.engine.timing import RATE_HZ

LAST_BEATS, LEAST_OWN = 6, 4  # so that PVCs are no change, and a third one in a row is
JUDGEMENTS = 60


class Unchanged(Record):
    template_serial: int
    rr_s: float
    judgements: int
    ventricular: float  # their mean


@kernel
def steadied(unchanged: Unchanged, ventricular: float, history: RecentBeats, position: float) -> float:
    """Takes the newest probability of a ventricular rhythm, from a window that ends at `position`."""
    serial, own = history.templates[history.dominant].serial, 0
    for back in range(1, LAST_BEATS + 1):
        beat = beat_number(history, history.count - back)
        own += beat.timed_by == serial and beat.seen
    first, last = beat_number(history, history.count - 1 - LAST_BEATS).position, newest_beat(history).position
    rr_s = (last - first) / RATE_HZ / LAST_BEATS
    if own < LEAST_OWN or (position - last) / RATE_HZ > 2 * rr_s:
        return ventricular
    if serial != unchanged.template_serial or abs(rr_s - unchanged.rr_s) > SAME_RATE * unchanged.rr_s:
        unchanged.template_serial, unchanged.judgements = serial, 0
    unchanged.judgements = min(unchanged.judgements + 1, JUDGEMENTS)
    unchanged.rr_s += (rr_s - unchanged.rr_s) / unchanged.judgements
    unchanged.ventricular += (ventricular - unchanged.ventricular) / unchanged.judgements
    return unchanged.ventricular if unchanged.judgements == JUDGEMENTS else ventricular
