"""The last few beats found."""

from qtvlive.detect.state import RECENT_BEATS, Core, Record
from qtvlive.jit import kernel

SURE_BEATS_TO_LEARN = 5


@kernel
def beat_number(core: Core, number: int) -> Record:
    """A beat by its count from the start. Before the first there are blank ones."""
    return core.recent[number & (RECENT_BEATS - 1)]


@kernel
def newest_beat(core: Core) -> Record:
    return beat_number(core, core.detector.beats - 1)


@kernel
def knows_beats(core: Core) -> bool:
    """Whether enough sure beats have been seen for the leads' levels to be the QRS's, and no guess."""
    return bool(core.detector.sure_beats >= SURE_BEATS_TO_LEARN)
