"""The one compiled call of a push: samples -> filter -> beats -> labels and QT -> rhythm conditions."""

import math

import numpy as np

from qtvlive.alarms.rhythm.conditions import VF, VT, is_on
from qtvlive.alarms.rhythm.judge import judge_rhythm
from qtvlive.alarms.rhythm.ventricles import note_label
from qtvlive.detect import codes
from qtvlive.detect.bands import extend_bands
from qtvlive.detect.history import beat_number
from qtvlive.detect.intake import finish_hop, samples_needed, take_samples
from qtvlive.detect.labels import label_beat
from qtvlive.detect.qrs import find_next_beat, prepare_leads
from qtvlive.detect.qt import measure_qt
from qtvlive.detect.state import Core, Leads, Record
from qtvlive.detect.timing import HOP_SAMPLES, RATE_HZ, samples
from qtvlive.detect.vectors import Vector
from qtvlive.indices.screening import screen_beat
from qtvlive.jit import entry_point, kernel

LONGEST_WAIT_SAMPLES = samples(1330)  # for the next beat; the filter's delay and a hop come on top
ROWS_PER_HOP = 32  # the first search looks back over 2.4 s


@entry_point
def advance(cores: Vector, leads: Leads, taps: Vector, block: Vector, rows: Vector, used: int) -> tuple[int, int, int]:
    """Take samples, shape (n, leads), until they run out, a condition changes, or `rows` could overflow.

    New beats go into `rows` from `used` on. Returns the samples taken, the rows now used, and the conditions.
    """
    core = cores[0]
    clock, taken, conditions = core.clock, 0, core.rhythm.active
    while taken < len(block) and core.rhythm.active == conditions and used + ROWS_PER_HOP <= len(rows):
        count = min(len(block) - taken, clock.needed - clock.taken)
        for index in range(len(leads)):
            take_samples(leads[index], block[taken : taken + count, index], clock)
        taken += count
        clock.taken += count
        if clock.taken == clock.needed:
            used = _hop(core, leads, taps, rows, used)
    return taken, used, core.rhythm.active


@kernel
def _hop(core: Core, leads: Leads, taps: Vector, rows: Vector, used: int) -> int:
    clock, detector = core.clock, core.detector
    for lead in leads:
        finish_hop(lead, clock, taps)
        extend_bands(lead, clock.hop)
    clock.hop += 1
    clock.needed = samples_needed(clock.fs, clock.hop, taps)
    prepare_leads(core, leads)
    found = True
    while found:
        found = find_next_beat(core, leads)
        waited = clock.hop * HOP_SAMPLES - beat_number(core, detector.reported).position
        if detector.reported < detector.beats - (1 if found or waited < LONGEST_WAIT_SAMPLES else 0):
            _report_beat(core, leads, rows[used])
            used += 1
    judge_rhythm(core, leads)
    return used


@kernel
def _report_beat(core: Core, leads: Leads, row: Record) -> None:
    number, clock = core.detector.reported, core.clock
    beat, following = beat_number(core, number), beat_number(core, number + 1)
    has_next = number + 1 < core.detector.beats
    core.detector.reported += 1
    label_beat(core, leads, number, following.interval_s if has_next else math.inf)
    # When monitoring starts during VT, its shape is the dominant one. A slow beat of that shape, though, ends a run.
    resumes = beat.shape == core.dominant and beat.interval_s > 60 / core.limits.vt_bpm
    if is_on(core.rhythm, VF | VT) and core.waveform.ventricular > 0.5 and not resumes:
        beat.label = codes.VENTRICULAR
    note_label(core, number)
    row.qrs_onset_s = row.t_peak_s = row.t_end_s = row.qrs_ms = row.r_mv = row.qt_noise_ms = math.nan
    row.label, row.qt_lead = beat.label, 0
    row.reason = measure_qt(core, leads, beat, following, has_next, row)
    row.time_s, row.rr_ms = beat.peak / RATE_HZ, 1000 * beat.interval_s if beat.unbroken else math.nan
    row.reported_s = (clock.taken - 1) / clock.fs
    _round_row(row, clock.first_sample / clock.fs)
    screen_beat(core.screen, row)


@kernel
def _round_row(row: Record, start_s: float) -> None:
    """To the precision of the tables, so that indices computed from a table equal the live ones."""
    row.time_s, row.reported_s = _rounded(start_s + row.time_s, 1e5), _rounded(start_s + row.reported_s, 1e5)
    row.qrs_onset_s = _rounded(start_s + row.qrs_onset_s, 1e5)
    row.t_peak_s, row.t_end_s = _rounded(start_s + row.t_peak_s, 1e5), _rounded(start_s + row.t_end_s, 1e5)
    row.qt_ms = _rounded(1000 * (row.t_end_s - row.qrs_onset_s), 100.0)
    row.rr_ms, row.qrs_ms = _rounded(row.rr_ms, 100.0), _rounded(row.qrs_ms, 100.0)
    row.qt_noise_ms, row.r_mv = _rounded(row.qt_noise_ms, 100.0), _rounded(row.r_mv, 1e7)


@kernel
def _rounded(value: float, steps_per_unit: float) -> float:
    return float(np.rint(value * steps_per_unit)) / steps_per_unit
