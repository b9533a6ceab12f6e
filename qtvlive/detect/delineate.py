"""Where the waves of the average beat begin and end.

The marks are set on the leads' joint velocity, which is the same for an upright, inverted or biphasic wave: the QRS
begins when the first lead starts to move, and the T wave ends when the last comes to rest.
"""

import math

from qtvlive.detect import codes
from qtvlive.detect.state import AVERAGE_CENTRE, AVERAGE_SAMPLES, Core, Lead, Leads, Record
from qtvlive.detect.timing import RATE_HZ, samples
from qtvlive.detect.vectors import TINY, Vector, fill, highest, place_of_highest, vertex
from qtvlive.jit import kernel

LEAST_BEATS = 6
QRS_REACH, REST_SAMPLES = samples(140), samples(16)
QRS_SPAN, T_SPAN = 1, samples(16)  # velocities are taken this far to each side
ONSET_SHARE, QRS_END_SHARE = 0.08, 0.12  # of the QRS's top speed
LIMB_SHARE, END_SHARE = 0.45, 0.3
ST_SAMPLES, CORE_REACH, P_SAMPLES, SPARE_SAMPLES = samples(60), samples(60), samples(240), samples(200)
LIMB_SAMPLES, PEAK_SAMPLES = samples(120), samples(160)


@kernel
def delineate(core: Core, leads: Leads) -> int:
    """Set `core.qt.found`, or return the reason why not."""
    found, speed = core.qt.found, core.scratch[0][:AVERAGE_SAMPLES]
    _joint_speed(core, leads, QRS_SPAN, speed)
    top = place_of_highest(speed, AVERAGE_CENTRE - CORE_REACH, AVERAGE_CENTRE + CORE_REACH)
    found.onset = _rest(speed, top, -1, ONSET_SHARE * speed[top])
    found.qrs_end = _rest(speed, top, 1, QRS_END_SHARE * speed[top])
    _joint_speed(core, leads, T_SPAN, speed)
    return _mark_t_wave(core, leads[core.qt.lead], found, speed)


@kernel
def _joint_speed(core: Core, leads: Leads, reach: int, speed: Vector) -> None:
    fill(speed, 0.0)
    for lead in leads:
        if lead.averaged >= LEAST_BEATS and lead.missed < LEAST_BEATS:
            before, after, inner = lead.average, lead.average[2 * reach :], speed[reach:]
            for i in range(len(after)):
                inner[i] += (after[i] - before[i]) ** 2
    for i in range(len(speed)):
        speed[i] = math.sqrt(speed[i])


@kernel
def _rest(speed: Vector, top: int, direction: int, limit: float) -> float:
    """Walk away from the QRS's steepest point to where the speed drops under a limit and stays there."""
    moving = top
    for step in range(1, QRS_REACH):
        at = top + direction * step
        if speed[at] > limit:
            moving = at
        elif abs(at - moving) >= REST_SAMPLES:
            break
    return moving + direction * _crossing(speed[moving], speed[moving + direction], limit)


@kernel
def _crossing(above: float, below: float, limit: float) -> float:
    return float((above - limit) / (above - below + TINY)) if below <= limit else 0.0


@kernel
def _mark_t_wave(core: Core, lead: Lead, found: Record, speed: Vector) -> int:
    room = core.qt.room
    start = int(found.qrs_end) + ST_SAMPLES
    stop = int(min(AVERAGE_CENTRE + max(room - P_SAMPLES, 0.6 * room), found.onset + 0.6 * math.sqrt(room * RATE_HZ)))
    stop = min(stop, AVERAGE_SAMPLES - SPARE_SAMPLES)
    if stop <= start:
        return codes.NO_T_END
    limb, least = 0, LIMB_SHARE * highest(speed[start:stop])
    for at in range(start, stop):
        if speed[at] > least and speed[at - 1] <= speed[at] > speed[at + 1]:
            limb = at
    if limb == 0:
        return codes.NO_T_END
    end, limit = limb, END_SHARE * speed[limb]
    while end < limb + LIMB_SAMPLES and limit < speed[end + 1] <= speed[end]:
        end += 1
    found.t_limb, found.t_end = limb, end + _crossing(speed[end], speed[end + 1], limit)
    found.t_peak = _peak(lead.average, start, limb)
    return codes.NO_REASON


@kernel
def _peak(wave: Vector, start: int, limb: int) -> float:
    """The top from which the last limb falls, in the QT lead."""
    sign, top = 1.0 if wave[limb - T_SPAN] > wave[limb + T_SPAN] else -1.0, limb
    for at in range(limb, max(start, limb - PEAK_SAMPLES), -1):
        top = at if sign * wave[at] > sign * wave[top] else top
    return top + vertex(float(wave[top - 1]), float(wave[top]), float(wave[top + 1]))
