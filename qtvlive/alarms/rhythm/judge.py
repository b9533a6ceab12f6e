"""One hop of the rhythm's conditions. While every lead is away, their clocks stand still."""

import math

from qtvlive.alarms.rhythm.conditions import LEAD_OFF, NOISE, VF, is_on, switch
from qtvlive.alarms.rhythm.rates import judge_rates, measure_rates
from qtvlive.alarms.rhythm.silence import judge_silence, note_beat
from qtvlive.alarms.rhythm.ventricles import judge_ventricles, weigh_waveform
from qtvlive.detect.fibrillation import EVERY_HOPS, judge_waveform
from qtvlive.detect.history import beat_number, newest_beat
from qtvlive.detect.intake import ABSENT, damage_between
from qtvlive.detect.state import Core, Leads
from qtvlive.detect.timing import HOP_S, HOP_SAMPLES, RATE_HZ
from qtvlive.jit import kernel

LEAD_OFF_S, LEAD_BACK_S = 0.5, 1.0
BLIND_RATE_S = 2.0  # after the last beat, so that the rate outlasts a brief gap


@kernel
def judge_rhythm(core: Core, leads: Leads) -> None:
    rhythm, sighted = core.rhythm, _judge_contact(core, leads)
    before = rhythm.active
    if sighted:
        rhythm.silence_s += HOP_S
        rhythm.unbroken_silence_s += HOP_S
        rhythm.run_age_s += HOP_S
    if sighted and core.clock.hop % EVERY_HOPS == 0:
        judge_waveform(core, leads)
        weigh_waveform(core.waveform, core.limits)
    while rhythm.beats_seen < core.detector.beats:
        note_beat(core, beat_number(core, rhythm.beats_seen))
        measure_rates(core, rhythm.beats_seen)
        rhythm.beats_seen += 1
    judge_ventricles(rhythm, core.waveform, core.limits)
    judge_rates(rhythm, core.limits)
    if sighted:
        judge_silence(core, leads)
    else:  # the last beats before a gap may still start an alarm, but nothing in it ends one
        rhythm.active |= before
        rhythm.unbroken_silence_s, rhythm.slow_relief_s, rhythm.fast_relief_s = 0.0, 0.0, 0.0
        waited_s = (core.clock.hop * HOP_SAMPLES - newest_beat(core).peak) / RATE_HZ
        if waited_s > BLIND_RATE_S or is_on(rhythm, VF | NOISE | LEAD_OFF):
            rhythm.hr_bpm = math.nan


@kernel
def _judge_contact(core: Core, leads: Leads) -> bool:
    """Whether any lead has signal."""
    rhythm, now, sighted = core.rhythm, float(core.clock.hop * HOP_SAMPLES), False
    for lead in leads:
        sighted = sighted or damage_between(lead, now, now) < ABSENT
    rhythm.blind_s = 0.0 if sighted else rhythm.blind_s + (0.0 if core.clock.in_gap else HOP_S)
    rhythm.sighted_s = rhythm.sighted_s + HOP_S if sighted else 0.0
    switch(rhythm, LEAD_OFF, rhythm.blind_s >= LEAD_OFF_S, rhythm.sighted_s >= LEAD_BACK_S)
    switch(rhythm, NOISE, False, is_on(rhythm, LEAD_OFF))
    return sighted
