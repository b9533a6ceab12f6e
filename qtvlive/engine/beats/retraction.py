"""A second look at a doubtful beat, once the next has come. It has no label yet, so nobody has been told of it.

Nearly every early beat delays the next one. A doubtful wave that leaves the patient's own rhythm as it was is artefact.
"""

from qtvlive.engine.beats.history import RecentBeats, beat_number, newest_beat
from qtvlive.engine.beats.qrs import Candidate
from qtvlive.engine.beats.quality import CLEARLY_ALIKE, SOMEWHAT_ALIKE
from qtvlive.engine.jit import kernel
from qtvlive.engine.timing import RATE_HZ

DOUBTFUL = 0.95  # tuned: the classifier is surer of a true interpolated PVC
UNDISTURBED = 0.15  # of the usual interval


@kernel
def retract_artefact(history: RecentBeats, found: Candidate) -> None:
    """Take the newest beat out of the history, if it was none. `found` is about to be added."""
    doubted, before = newest_beat(history), beat_number(history, history.count - 2)
    between_own = min(before.like_dominant, found.match.like_dominant) > SOMEWHAT_ALIKE
    undisturbed = abs((found.centre - before.position) / RATE_HZ / doubted.usual_rr_s - 1) < UNDISTURBED
    odd = doubted.confidence < min(DOUBTFUL, found.confidence) and doubted.like_dominant < CLEARLY_ALIKE
    if between_own and undisturbed and odd:
        history.count, history.retracted = history.count - 1, history.retracted + 1
        history.rr_s, history.irregularity = doubted.usual_rr_s, doubted.usual_irregularity
        template = history.templates[doubted.template]
        if doubted.template != history.dominant:  # or the next such wave would be believed for its likeness to this
            template.confidence /= 2
