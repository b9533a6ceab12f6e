"""The grounds of the alarms for AF and the patterns of early beats, which need the beats and no signal."""

from qtvlive.alarms.onsets import BEATS_BEFORE_STATED, MOST_BEATS, af_change, first_in_sight
from qtvlive.engine import codes
from qtvlive.engine.records import Vector
from qtvlive.events import Grounds

_WORDS = {
    "af": "RR is irregular, with no pattern that repeats",
    "bigeminy": "every second beat is a PVC",
    "trigeminy": "every third beat is a PVC",
    "svt": "five or more early beats of the patient's own shape in a row, at over 100 bpm",
    "r_on_t": "a PVC on the T wave",
}
_RHYTHMS = {"bigeminy": "bigeminy", "trigeminy": "trigeminy", "svt": "SVT"}


def pattern_grounds(kind: str, rows: Vector) -> Grounds:
    """Of a pattern that was stated at the last of these beats."""
    rows = rows[-2 * MOST_BEATS :]  # so that the cost does not grow with a table's length
    if (stated := len(rows) - 1) < 0:
        return Grounds(_WORDS[kind])
    times_s, rr_ms = rows["time_s"], rows["rr_ms"]
    if kind == "af":
        earliest = (rows["pattern"][:-1] & codes.AF).nonzero()[0].max(initial=-1) + 1  # after the last episode
        first = af_change(times_s, rr_ms, rows["label"] == codes.VENTRICULAR, stated, earliest, begins=True)
    else:
        before = BEATS_BEFORE_STATED[_RHYTHMS[kind]] if kind in _RHYTHMS else 0
        first = max(stated - before, first_in_sight(times_s, rr_ms, stated))
    return Grounds(_WORDS[kind], began_s=times_s[first])
