"""Each condition is a bit of `core.rhythm.active`."""

from qtvlive.detect.state import Record
from qtvlive.jit import kernel

CONDITIONS = ("asystole", "vf", "vt", "brady", "tachy", "nsvt", "pause", "lead_off", "noise")
ASYSTOLE, VF, VT, BRADY, TACHY, NSVT, PAUSE, LEAD_OFF, NOISE = (1 << bit for bit in range(len(CONDITIONS)))


@kernel
def is_on(rhythm: Record, condition: int) -> bool:
    return bool(rhythm.active & condition)


@kernel
def switch(rhythm: Record, condition: int, starts: bool, ends: bool) -> None:
    """With neither, it stays as it is."""
    if starts:
        rhythm.active |= condition
    elif ends:
        rhythm.active &= ~condition
