"""The last few beats found."""

from qtvlive.detect.state import RECENT_BEATS, Core, Record
from qtvlive.jit import kernel


@kernel
def beat_number(core: Core, number: int) -> Record:
    """A beat by its count from the start. Before the first there are blank ones."""
    return core.recent[number & (RECENT_BEATS - 1)]


@kernel
def newest_beat(core: Core) -> Record:
    return beat_number(core, core.detector.beats - 1)
