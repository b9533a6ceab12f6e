"""The ST stage: each lead's level 60 ms after the QRS of its average beat, against the PQ segment."""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.repolarisation.average import KNOT_SAMPLES, qrs_height
from qtvlive.engine.repolarisation.lead_choice import LOST_BEATS
from qtvlive.engine.repolarisation.state import AVERAGE_BEATS, Fiducials, LeadQt, Qt
from qtvlive.engine.timing import SAMPLE_MS, samples
from qtvlive.engine.vectors import mean
from qtvlive.events import ST_POINT_MS

# Why a lead has no ST level, as codes of `reasons.WORDS`.
ST_OBSTACLES = ("learning", None, "paced", "wide_qrs", "too_fast", "gap", "signal_size", "noise")
ST_LEARNING, ST_MEASURED, ST_PACED, ST_WIDE, ST_FAST, ST_GAP, ST_SIZE, ST_NOISE = range(len(ST_OBSTACLES))
ST_POINT, ST_REACH = samples(ST_POINT_MS), samples(8)
LEAST_ST_BEATS = AVERAGE_BEATS // 2
BLOCKED_QRS_MS = 135.0  # well over the usual limit, as the marks scatter and an ST shift blurs the end of the QRS
MOST_NOISE_UV = 33.0  # a third of the change that counts
STEP_TO_SD = 0.89  # from the mean difference between two beats to the SD of one


@kernel
def follow_st(leads: Sequence[LeadQt], row: codes.BeatRow, qt: Qt) -> None:
    """After the QT stage, which has cut this beat out of each lead and added it to the average."""
    if row.label not in (codes.NORMAL, codes.PACED) or row.reason in (codes.NOT_DOMINANT, codes.SECOND_KIND):
        return
    for lead in leads:
        st = lead.st
        if lead.whole and qt.delineated:
            beat_uv = _level_uv(lead.beat, qt.fiducials)
            st.beats = min(st.beats, lead.averaged) + 1
            st.step_uv += (abs(beat_uv - st.beat_uv) - st.step_uv) / min(max(st.beats - 1, 1), AVERAGE_BEATS)
            st.beat_uv, st.level_uv = beat_uv, _level_uv(lead.average, qt.fiducials)
            st.noise_uv = STEP_TO_SD * st.step_uv / math.sqrt(min(st.beats, 2 * AVERAGE_BEATS))
        st.measured_s, st.obstacle = row.time_s, _obstacle(row, qt, lead)


@kernel
def _level_uv(beat: Vector, fiducials: Fiducials) -> float:
    onset, point = int(fiducials.onset), round(fiducials.qrs_end) + ST_POINT
    return 1000 * (mean(beat[point - ST_REACH : point + ST_REACH + 1]) - mean(beat[onset - KNOT_SAMPLES : onset]))


@kernel
def _obstacle(row: codes.BeatRow, qt: Qt, lead: LeadQt) -> int:
    if row.label == codes.PACED:
        return ST_PACED
    if lead.missed >= LOST_BEATS:
        return ST_GAP
    if not qt.delineated or lead.averaged < LEAST_ST_BEATS:
        return ST_LEARNING
    if SAMPLE_MS * (qt.fiducials.qrs_end - qt.fiducials.onset) > BLOCKED_QRS_MS:
        return ST_WIDE
    if row.reason == codes.TOO_FAST:  # the point then lies on the T wave, and the PQ segment on the one before
        return ST_FAST
    if not codes.PLAUSIBLE_QRS_MV[0] <= qrs_height(lead.average, qt.fiducials) <= codes.PLAUSIBLE_QRS_MV[1]:
        return ST_SIZE
    return ST_NOISE if lead.st.noise_uv > MOST_NOISE_UV else ST_MEASURED
