"""The run stage: counts labelled beats into, or out of, runs of ventricular beats."""

from qtvlive.engine import codes
from qtvlive.engine.beats.dominance import VARIANT
from qtvlive.engine.beats.history import RecentBeats, beat_number, rate_over
from qtvlive.engine.beats.labels import Labels, label_number
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.rhythm.silence import CONFIDENT
from qtvlive.engine.timing import HOP_S
from qtvlive.engine.vectors import log_ratio

RUN_SLACK = 1.5  # one interval of a run may be this much longer than the limit's, as VT is uneven at its start
SIZE_CHANGE, POLYMORPHIC_SHARE = 0.3, 0.35  # a log ratio beyond what breathing does; and a share of the beats
SLIGHTLY_UNLIKE = 0.02
RUN_MEMORY_S = 1.0  # a run is taken to go on for this long after its last beat


class RunLimits(Record):
    vt_bpm: float
    vt_beats: int
    nsvt_beats: int


class Runs(Record):
    limits: RunLimits
    labels_seen: int
    beats: int  # of the run at hand
    fusions: int
    changes: int  # of shape or size, from one of its beats to the next
    own_beats: int  # in a row, since the last ventricular one
    clear_beats: int  # ventricular ones in a row at any rate, too clear for artefact
    clear_bpm: float
    # The newest run that was long and fast enough to count:
    last_beats: int
    last_end: int  # the number of its last beat
    last_bpm: float
    last_polymorphic: bool
    age_s: float


@hop_kernel
def count_runs(runs: Runs, history: RecentBeats, labels: Labels, sighted: bool) -> None:
    for number in range(runs.labels_seen, labels.count):
        _count_beat(runs, history, labels, number)
    runs.labels_seen = labels.count
    runs.age_s += HOP_S * sighted


@kernel
def _opens_run(history: RecentBeats, number: int, soon_followed: bool) -> bool:
    """A VT often starts with a fusion beat that is on time, and only a little unlike the beat before it."""
    unlike, usual = 1 - beat_number(history, number).like_dominant, 1 - beat_number(history, number - 1).like_dominant
    return soon_followed and unlike > SLIGHTLY_UNLIKE + 3 * usual


@kernel
def _count_beat(runs: Runs, history: RecentBeats, labels: Labels, number: int) -> None:
    limits, beat, label = runs.limits, beat_number(history, number), label_number(labels, number)
    ventricular = label.code == codes.VENTRICULAR
    runs.own_beats = 0 if ventricular else runs.own_beats + 1
    clear = ventricular and beat.confidence > CONFIDENT and (beat.like_template > VARIANT or runs.clear_beats == 0)
    runs.clear_beats = runs.clear_beats + 1 if clear else 0
    if runs.clear_beats >= limits.vt_beats:
        runs.clear_bpm = rate_over(history, number, limits.vt_beats - 1)
    if not (ventricular or label.may_be_fusion):
        runs.beats = 0
        return
    if runs.beats == 0 or not beat.seen or beat.interval_s > RUN_SLACK * 60 / limits.vt_bpm:
        runs.beats, runs.fusions, runs.changes = 0, 0, 0
    previous = beat_number(history, number - 1)
    changed = beat.template != previous.template or abs(log_ratio(beat.strength, previous.strength)) > SIZE_CHANGE
    if runs.beats == 0 and ventricular and _opens_run(history, number - 1, beat.interval_s < 60 / limits.vt_bpm):
        runs.beats, runs.fusions = 1, 1
    runs.changes += changed and runs.beats > 1  # the first beat of any run is apt to differ
    runs.beats += 1
    runs.fusions += not ventricular
    if runs.beats >= min(limits.nsvt_beats, limits.vt_beats) and 2 * runs.fusions < runs.beats - (
        runs.beats < limits.vt_beats
    ):
        bpm = rate_over(history, number, min(runs.beats, limits.vt_beats) - 1)
        if bpm > limits.vt_bpm:
            runs.last_beats, runs.last_end, runs.last_bpm, runs.age_s = runs.beats, number, bpm, 0.0
            runs.last_polymorphic = runs.changes >= max(2, POLYMORPHIC_SHARE * (runs.beats - 2))
