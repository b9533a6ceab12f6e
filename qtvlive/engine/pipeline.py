"""The one compiled call of a push, and the only code that knows every stage. docs/architecture.md draws it.

A stage is given its own record first, and then what it may read. Feedback comes from the hop before.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtvlive.engine import codes
from qtvlive.engine.beats.dominance import SLOW_RR_S, Feedback
from qtvlive.engine.beats.history import LeadHistory, RecentBeats, beat_number
from qtvlive.engine.beats.label_features import LABEL_CONTRACT
from qtvlive.engine.beats.labels import Labels, label_next_beat, label_number
from qtvlive.engine.beats.qrs import Detector, find_beat
from qtvlive.engine.beats.qrs_features import QRS_CONTRACT
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.beats.relearning import LeadWatch, Relearning, judge_change, mark_row, watch_leads
from qtvlive.engine.beats.templates import add_beat, retract_artefact
from qtvlive.engine.codes import BeatRow
from qtvlive.engine.indices.screening import Screen, screen_beat
from qtvlive.engine.jit import entry_point, hop_kernel, kernel, view_kernel
from qtvlive.engine.models.network import Network
from qtvlive.engine.patterns.fibrillation import AF_CONTRACT, share_of_evidence
from qtvlive.engine.patterns.stage import Patterns, follow_patterns
from qtvlive.engine.pulses.finding import take_wave
from qtvlive.engine.pulses.stage import FAILED, PLETH, PRESSURE, Pulses, judge_pulses
from qtvlive.engine.records import Record, Vector
from qtvlive.engine.repolarisation.alternans import Alternans, LeadAlternans, follow_alternans
from qtvlive.engine.repolarisation.delineator_features import DELINEATOR_CONTRACT
from qtvlive.engine.repolarisation.qt import leads_of, measure_qt
from qtvlive.engine.repolarisation.st import follow_st
from qtvlive.engine.repolarisation.state import Kinds, LeadQt
from qtvlive.engine.rhythm.capture import Pacing, judge_capture
from qtvlive.engine.rhythm.contact import Contact, judge_contact
from qtvlive.engine.rhythm.holding import ASYSTOLE, HOLDABLE, VF, Holds, is_held, judge_holds
from qtvlive.engine.rhythm.rates import Rates, judge_rates
from qtvlive.engine.rhythm.resuscitation import Resuscitation, judge_resuscitation
from qtvlive.engine.rhythm.runs import RUN_MEMORY_S, Runs, count_runs
from qtvlive.engine.rhythm.silence import Beatless, time_silence
from qtvlive.engine.rhythm.standstill import Standstill, judge_standstill
from qtvlive.engine.rhythm.stopwatch import Stopwatch, time_standstill
from qtvlive.engine.rhythm.ventricles import Ventricles, judge_ventricles
from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT
from qtvlive.engine.rhythm.waveform import Waveform, judge_waveform
from qtvlive.engine.rhythm.waveform_features import RHYTHM_CONTRACT
from qtvlive.engine.signal.spikes import SPIKE_CONTRACT, SPIKE_SHAPE_CONTRACT, Spikes, remove_spikes, take_markers
from qtvlive.engine.signal.stage import take_samples
from qtvlive.engine.signal.state import LeadSignal, SampleCount
from qtvlive.engine.timing import HOP_SAMPLES, RATE_HZ, samples

CONTRACTS = (
    QRS_CONTRACT,
    LABEL_CONTRACT,
    WAVE_CONTRACT,
    RHYTHM_CONTRACT,
    DELINEATOR_CONTRACT,
    AF_CONTRACT,
    SPIKE_CONTRACT,
    SPIKE_SHAPE_CONTRACT,
)
QRS_MODEL, LABEL_MODEL, WAVE_MODEL, RHYTHM_MODEL, DELINEATOR, AF_MODEL, SPIKE_MODEL, SPIKE_SHAPE = range(len(CONTRACTS))
CONDITIONS: tuple[str, ...] = (*HOLDABLE, *(f"{kind}_held" for kind in HOLDABLE))
CONDITIONS += ("nsvt", "ventricular_rhythm", "no_capture", "lead_off", "noise", "compressions")
CONDITIONS += codes.LASTING_PATTERNS
REPEATED = ("brady", "tachy", "lead_off")  # the bits after those turn over whenever one of these has news
RELEARNING_BIT = len(CONDITIONS) + len(REPEATED)  # the relearning stage has decided something
FIRST_PATTERN_BIT = len(CONDITIONS) - len(codes.LASTING_PATTERNS)
HOLDABLE_KINDS = len(HOLDABLE)
BESIDE = ("pressure", "pleth", "paced")  # the columns of what comes with the samples
LONGEST_WAIT_SAMPLES = samples(1330)  # for the next beat; with the filter's delay and a hop, a report takes 1.5 s
FIRST_WAIT_SAMPLES = samples(7000)  # the signal is kept a little longer
ROWS_PER_HOP = 64  # the beats of that wait


class Verdicts(Record):
    """The stages that have alarm limits."""

    runs: Runs
    ventricles: Ventricles
    standstill: Standstill
    rates: Rates


class EngineState(Record):
    start_s: float  # the time of the first sample
    conditions: int
    clock: SampleCount
    spikes: Spikes
    pulses: Pulses
    detector: Detector
    history: RecentBeats
    labels: Labels
    relearning: Relearning
    kinds: Kinds
    alternans: Alternans
    screen: Screen
    patterns: Patterns
    contact: Contact
    silence: Beatless
    waveform: Waveform
    any_runs: Runs  # by the loosest limits that a user can set
    alarms: Verdicts  # by the user's limits
    resuscitation: Resuscitation
    pacing: Pacing
    holds: Holds
    stopwatch: Stopwatch
    own_limits: bool  # the user's limits have differed from the default ones, and from then on `standard` is kept too
    standard: Verdicts  # by the default limits. Only these feed back, so no limit changes what is measured


class Leads(NamedTuple):
    """The stages' records for each lead."""

    signals: Sequence[LeadSignal]
    qualities: Sequence[LeadQuality]
    pasts: Sequence[LeadHistory]
    watches: Sequence[LeadWatch]
    qts: Sequence[LeadQt]  # for each of the two kinds of beat
    alternations: Sequence[LeadAlternans]
    unreadable: Vector


class Networks(NamedTuple):
    """As `Network`, with a row of `layers` and of `logs` for each of CONTRACTS."""

    layers: Vector
    weights: Vector
    work: Vector
    logs: Vector


@entry_point
def advance(
    states: Sequence[EngineState],
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    pasts: Sequence[LeadHistory],
    watches: Sequence[LeadWatch],
    qts: Sequence[LeadQt],
    alternations: Sequence[LeadAlternans],
    unreadable: Vector,
    layers: Vector,
    weights: Vector,
    work: Vector,
    logs: Vector,
    taps: Vector,
    block: Vector,
    beside: Vector,
    in_gap: bool,
    rows: Sequence[BeatRow],
    used: int,
) -> tuple[int, int, int]:
    """Take samples, shape (n, leads), until they run out, a condition changes, or `rows` could overflow.

    `beside` has a row for each sample and a column for each of BESIDE, or else no rows. New beats go into `rows` from
    `used` on. Returns the samples taken, the rows now used, and the conditions. The arrays come one by one, since numba
    is slow to take a tuple from Python.
    """
    state, networks = states[0], Networks(layers, weights, work, logs)
    leads = Leads(signals, qualities, pasts, watches, qts, alternations, unreadable)
    taken, conditions = 0, state.conditions
    while taken < len(block) and state.conditions == conditions and used + ROWS_PER_HOP <= len(rows):
        hops_done = state.clock.hop
        count = take_samples(state.clock, signals, taps, block[taken:])
        part, taken = beside[taken : taken + count], taken + count
        take_wave(state.pulses.waves[PRESSURE], state.clock, part[:, PRESSURE], count)
        take_wave(state.pulses.waves[PLETH], state.clock, part[:, PLETH], count)
        take_markers(state.spikes, state.clock, part[:, -1])
        if state.clock.hop > hops_done:
            judge, draughtsman = _network(networks, SPIKE_MODEL), _network(networks, SPIKE_SHAPE)
            remove_spikes(state.spikes, signals, state.clock, judge, draughtsman)
            used = _follow_beats(state, leads, networks, rows, used)
            _follow_rhythm(state, leads, networks, in_gap)
    return taken, used, state.conditions


@view_kernel
def _network(networks: Networks, model: int) -> Network:
    return Network(networks.layers[model], networks.weights, networks.work, networks.logs[model])


@kernel
def _standard(state: EngineState) -> Verdicts:
    return state.standard if state.own_limits else state.alarms


@kernel
def _is_arrested(state: EngineState) -> bool:
    return _standard(state).standstill.asystole or _standard(state).ventricles.vf


@kernel
def _feedback(state: EngineState) -> Feedback:
    last, ventricles, ventricular = state.labels.count - 1, _standard(state).ventricles, state.waveform.ventricular
    conducted = label_number(state.labels, last).code in (codes.NORMAL, codes.SUPRAVENTRICULAR)
    serial = beat_number(state.history, last).template_serial * conducted
    alarmed = ventricles.vt or ventricles.vf
    returned = state.relearning.returned and not (alarmed or ventricles.ventricular_rhythm)
    return Feedback(returned, alarmed, alarmed and ventricular > 0.5, ventricular, serial)


@hop_kernel
def _follow_beats(state: EngineState, leads: Leads, networks: Networks, rows: Sequence[BeatRow], used: int) -> int:
    signals, qualities, pasts, watches, _, _, unreadable = leads
    history, hops_done, network, found = state.history, state.clock.hop, _network(networks, QRS_MODEL), True
    vt_cycle_s, last_silence_s = state.waveform.cycle_s, state.silence.last_s  # feedback
    relearning = state.relearning
    watch_leads(relearning, watches, signals, qualities, history, hops_done)
    while found and not relearning.cause:
        found = find_beat(
            state.detector,
            qualities,
            signals,
            hops_done,
            network,
            history,
            pasts,
            vt_cycle_s,
            last_silence_s,
            unreadable,
            relearning.returned,
            state.resuscitation.compressions and _is_arrested(state),  # feedback
        )
        if found and state.labels.count < history.count:
            retract_artefact(history, state.detector.candidate)
        if found:
            feedback = _feedback(state)
            add_beat(history, pasts, signals, qualities, state.detector.candidate, feedback)
            judge_change(relearning, watches, signals, qualities, history, pasts, feedback)
        while _has_label_due(state, found):
            _report_beat(state, leads, networks, rows[used])
            used += 1
    return used


@hop_kernel
def _has_label_due(state: EngineState, found: bool) -> bool:
    """A fast rhythm's first beats wait for the verdict on its waveform, as nothing else can tell them from VT."""
    history, number, ventricles = state.history, state.labels.count, _standard(state).ventricles
    waited = state.clock.hop * HOP_SAMPLES - beat_number(history, number).position
    if number == 0 and history.rr_s < SLOW_RR_S and state.contact.sighted and not (ventricles.vt or ventricles.vf):
        undecided = math.isnan(state.waveform.ventricular) or state.waveform.ventricular > 0.5
        if undecided and waited < FIRST_WAIT_SAMPLES:
            return False
    return number < history.count - (1 if found or waited < LONGEST_WAIT_SAMPLES else 0)


@kernel
def _report_beat(state: EngineState, leads: Leads, networks: Networks, row: BeatRow) -> None:
    signals, qualities, pasts, _, qts, alternations, _ = leads
    history, number, kinds, relearning = state.history, state.labels.count, state.kinds, state.relearning
    af_share, network = share_of_evidence(state.patterns.af), _network(networks, LABEL_MODEL)  # feedback
    beat = beat_number(history, number)
    label_next_beat(state.labels, signals, qualities, history, pasts, network, _feedback(state), af_share)
    row.time_s, row.rr_ms = beat.peak / RATE_HZ, 1000 * beat.interval_s if beat.unbroken else math.nan
    row.label, row.reported_s = label_number(state.labels, number).code, (state.clock.taken - 1) / state.clock.fs
    row.qrs_onset_s = row.t_peak_s = row.t_end_s = row.qrs_ms = row.r_mv = row.qt_noise_ms = math.nan
    row.qt_lead, row.qt_global_ms, row.qt_lower_ms, row.qt_upper_ms = 0, math.nan, math.nan, math.nan
    row.template, row.p_wave = beat.template_serial, beat.p_likeness if beat.seen else math.nan
    row.reason = measure_qt(kinds, qts, row, signals, qualities, history, number, _network(networks, DELINEATOR))
    _round_row(row, state.start_s)
    follow_alternans(state.alternans, alternations, row, kinds.qts[kinds.main], leads_of(qts, kinds.main))
    follow_st(leads_of(qts, kinds.main), row, kinds.qts[kinds.main])
    screen_beat(state.screen, row)
    mark_row(relearning, row)
    follow_patterns(state.patterns, row, _network(networks, AF_MODEL))


@hop_kernel
def _follow_rhythm(state: EngineState, leads: Leads, networks: Networks, in_gap: bool) -> None:
    signals, qualities, pasts, _, _, _, unreadable = leads
    history, labels, hops_done = state.history, state.labels, state.clock.hop
    judge_contact(state.contact, signals, hops_done, in_gap)
    sighted, standard_runs = state.contact.sighted, _standard(state).runs
    time_silence(state.silence, signals, qualities, history, hops_done, sighted)
    for runs in (state.any_runs, state.alarms.runs):
        count_runs(runs, history, labels, sighted)
    if state.own_limits:
        count_runs(standard_runs, history, labels, sighted)
    judge_waveform(
        state.waveform,
        unreadable,
        signals,
        qualities,
        history,
        pasts,
        labels,
        standard_runs,
        state.any_runs,
        _network(networks, WAVE_MODEL),
        _network(networks, RHYTHM_MODEL),
        hops_done,
        sighted,
        state.resuscitation.wary_s > 0,  # feedback
    )
    judge_resuscitation(state.resuscitation, state.waveform, history, state.silence, _is_arrested(state))
    ventricles = _standard(state).ventricles
    is_own_rhythm = state.resuscitation.is_heart and not (
        ventricles.vt or ventricles.vf or state.waveform.compressions > 0
    )
    judge_pulses(state.pulses, history, is_own_rhythm)
    judge_capture(state.pacing, signals, qualities, history, hops_done, sighted)
    if state.own_limits:
        _judge(state.standard, state, state.waveform.genuine)
    # Lower limits than the standard ones may count a run that those do not.
    only_ours = state.alarms.runs.age_s < RUN_MEMORY_S <= standard_runs.age_s
    _judge(state.alarms, state, state.waveform.any_genuine if only_ours else state.waveform.genuine)
    verdicts, ventricular = state.alarms, state.waveform.ventricular
    ventricles, standstill = verdicts.ventricles, verdicts.standstill
    time_standstill(
        state.stopwatch, state.contact, state.silence, history, ventricles, standstill, ventricular, hops_done
    )
    judge_holds(state.holds, state.pulses, ventricles, standstill, verdicts.rates, in_gap)
    state.conditions = _conditions(state)
    state.conditions |= int(state.relearning.cause > 0) << RELEARNING_BIT


@hop_kernel
def _judge(verdicts: Verdicts, state: EngineState, genuine: float) -> None:
    contact, silence, history, waveform = state.contact, state.silence, state.history, state.waveform
    ventricles, standstill, rates = verdicts.ventricles, verdicts.standstill, verdicts.rates
    asystole, hr_bpm = standstill.asystole, history.recent_bpm if silence.new_beats else rates.hr_bpm  # feedback
    resuscitation, pulseless, runs = state.resuscitation, state.pulses.says == FAILED, verdicts.runs
    judge_ventricles(
        ventricles, waveform, runs, genuine, silence, hr_bpm, asystole, contact.sighted, resuscitation, pulseless
    )
    pulseless = (
        pulseless and state.pulses.usual[PRESSURE].says == FAILED
    )  # a cuff stops a pleth, as does what spoils an ECG
    judge_standstill(standstill, contact, silence, history, ventricles, waveform, resuscitation, pulseless)
    judge_rates(rates, contact, silence, history, ventricles, standstill, asystole, resuscitation.compressions)


@hop_kernel
def _conditions(state: EngineState) -> int:
    ventricles, standstill, rates = state.alarms.ventricles, state.alarms.standstill, state.alarms.rates
    contact, patterns, bits = state.contact, state.patterns.found, 0
    for kind in range(HOLDABLE_KINDS):  # in the order of CONDITIONS
        bits |= int(state.holds.kinds[kind].raised) << kind | int(is_held(state.holds, kind)) << HOLDABLE_KINDS + kind
    lesser = (ventricles.nsvt, ventricles.ventricular_rhythm, state.pacing.no_capture)
    noise = standstill.noise or is_held(state.holds, ASYSTOLE) or is_held(state.holds, VF)
    technical = (contact.lead_off or standstill.electrode_lost, noise, state.resuscitation.compressions)
    for bit, holds in enumerate(lesser + technical):
        bits |= int(holds) << 2 * HOLDABLE_KINDS + bit
    if not (standstill.asystole or ventricles.vf):  # in which the last beat's patterns are over
        bits |= patterns // codes.AF << FIRST_PATTERN_BIT
    for bit, count in enumerate((rates.slow.worsenings, rates.fast.worsenings, contact.namings)):  # as REPEATED
        bits |= (count & 1) << len(CONDITIONS) + bit
    return bits


@kernel
def _round_row(row: BeatRow, start_s: float) -> None:
    """To the precision of the tables, so that indices computed from a table equal the live ones."""
    row.time_s, row.reported_s = _rounded(start_s + row.time_s, 1e5), _rounded(start_s + row.reported_s, 1e5)
    dispersion_ms = row.qt_global_ms - 1000 * (row.t_end_s - row.qrs_onset_s)
    row.qrs_onset_s = _rounded(start_s + row.qrs_onset_s, 1e5)
    row.t_peak_s, row.t_end_s = _rounded(start_s + row.t_peak_s, 1e5), _rounded(start_s + row.t_end_s, 1e5)
    row.qt_ms = _rounded(1000 * (row.t_end_s - row.qrs_onset_s), 100.0)
    row.qt_lower_ms, row.qt_upper_ms = _rounded(row.qt_lower_ms, 100.0), _rounded(row.qt_upper_ms, 100.0)
    row.qt_global_ms = _rounded(row.qt_ms + dispersion_ms, 100.0)
    row.rr_ms, row.qrs_ms = _rounded(row.rr_ms, 100.0), _rounded(row.qrs_ms, 100.0)
    row.p_wave = _rounded(row.p_wave, 1000.0)
    row.qt_noise_ms, row.r_mv = _rounded(row.qt_noise_ms, 100.0), _rounded(row.r_mv, 1e7)


@kernel
def _rounded(value: float, steps_per_unit: float) -> float:
    return float(np.rint(value * steps_per_unit)) / steps_per_unit
