"""The noise floor of QT: what the chosen method reads where there is no T wave to move."""

import math

from qtvlive.engine.jit import kernel
from qtvlive.engine.repolarisation.methods import MOST_SHIFT, STRETCH, TANGENT, t_window, tangent, time_t_end
from qtvlive.engine.repolarisation.span import AVERAGE_SAMPLES
from qtvlive.engine.repolarisation.state import LeadQt, Qt
from qtvlive.engine.vectors import copy

LEAST_QUIET_SHARE = 0.3  # of the fitted stretch


@kernel
def phantom(qt: Qt, lead: LeadQt, quiet_start: int) -> float:
    """The shift, in samples, of the average's T wave with the residual before the QRS laid on it.

    That stretch begins after the previous T wave. Where it is shorter than a T wave, it is mirrored.
    """
    wave = qt.scratch[3]
    start, stop = t_window(qt, qt.method == STRETCH)
    last = int(qt.fiducials.onset) - 2
    length = last - quiet_start
    if length < LEAST_QUIET_SHARE * (stop - start):
        return math.nan
    copy(lead.average, wave)
    for at in range(start - MOST_SHIFT, min(stop + MOST_SHIFT, AVERAGE_SAMPLES)):
        back = abs(stop - at)
        while back >= 2 * length:  # a division would take longer than all else here
            back -= 2 * length
        source = last - min(back, 2 * length - back)
        wave[at] += lead.beat[source] - lead.average[source]
    rest = tangent(qt.fiducials, lead.average, lead.average) if qt.method == TANGENT else 0.0
    return time_t_end(qt, wave, lead.average) - rest
