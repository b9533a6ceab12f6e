"""Each stage alone and uncompiled, on records that the test fills in."""

import math

import numpy as np
import pytest

from qtvlive import Config
from qtvlive.engine import codes
from qtvlive.engine.beats.dominance import Feedback
from qtvlive.engine.beats.history import LeadHistory, RecentBeats, beat_number, newest_beat
from qtvlive.engine.beats.labels import Labels, label_next_beat, label_number
from qtvlive.engine.beats.qrs import Candidate, Detector, find_beat
from qtvlive.engine.beats.quality import LeadQuality, measure_background
from qtvlive.engine.beats.safeguards import Unchanged, steadied
from qtvlive.engine.beats.stillness import is_quiet
from qtvlive.engine.beats.templates import add_beat, retract_artefact
from qtvlive.engine.facade import trained_models
from qtvlive.engine.indices.screening import Screen, screen_beat, start_screen
from qtvlive.engine.models.network import Network
from qtvlive.engine.pipeline import DELINEATOR, LABEL_MODEL, QRS_MODEL, RHYTHM_MODEL, WAVE_MODEL
from qtvlive.engine.records import new_record, new_records
from qtvlive.engine.repolarisation.qt import measure_qt, start_qt
from qtvlive.engine.repolarisation.state import Kinds, LeadQt
from qtvlive.engine.rhythm.contact import Contact, judge_contact
from qtvlive.engine.rhythm.rates import Rates, judge_rates
from qtvlive.engine.rhythm.resuscitation import Resuscitation
from qtvlive.engine.rhythm.runs import Runs, count_runs
from qtvlive.engine.rhythm.silence import Beatless, time_silence
from qtvlive.engine.rhythm.standstill import Standstill, judge_standstill
from qtvlive.engine.rhythm.ventricles import Ventricles, judge_ventricles
from qtvlive.engine.rhythm.waveform import Waveform, judge_waveform
from qtvlive.engine.signal.stage import start_signals, take_samples
from qtvlive.engine.signal.state import ABSENT, BRIDGED, LeadSignal, SampleCount, damage_between
from qtvlive.engine.timing import HOP_S, RATE_HZ
from tests.engine.stubs import always
from tests.watching import ecg_of

CALM = Feedback(False, False, False, 0.0, 0)
NO_FEEDBACK = 0.0, 0.0, np.zeros(2), False, False  # for the detector, in two leads


def filled(kind, **fields):
    record = new_record(kind)
    for name, value in fields.items():
        record[name] = value
    return record


NO_ARREST = filled(Resuscitation, is_heart=True), False  # and no pulse has failed


def network(model, models=None):
    models = models or trained_models()
    return Network(models.layers[model], models.weights, models.new_work(), np.zeros(0))


def signal_of(samples, fs=250):
    """The signal stage's records after these samples of one lead."""
    clock, signals, rest = new_record(SampleCount), new_records(LeadSignal, 1), np.reshape(samples, (-1, 1))
    taps = start_signals(clock, signals, fs, np.array([[-np.inf, np.inf]]))
    while len(rest):
        rest = rest[take_samples(clock, signals, taps, rest) :]
    return clock, signals


def history_of(intervals_s, **fields):
    """Clear beats of one template, the first at 1 s."""
    history, position = filled(RecentBeats, clear_beats=5, rr_s=0.8, recent_bpm=60 / intervals_s[-1]), 250.0
    history.templates[0].serial = 1
    for interval_s in [math.inf, *intervals_s]:
        beat, position = beat_number(history, history.count), position + (history.count and interval_s * RATE_HZ)
        usual = {"confidence": 1, "snr": 20, "like_dominant": 1, "usual_rr_s": 0.8, "timed_by": 1}
        for name, value in (
            usual | {"position": position, "peak": position, "interval_s": interval_s} | fields
        ).items():
            beat[name] = value
        beat.seen, history.count = history.count > 0, history.count + 1
    return history


@pytest.fixture(scope="module")
def heart():
    ecg = ecg_of(7.5, hr_bpm=90, hrv=0)
    return ecg, *signal_of(ecg.samples)


@pytest.mark.parametrize("fs", [128, 360])
def test_the_signal_stage_gives_the_same_wave_at_any_rate_and_without_hum(fs):
    time_s = np.arange(2 * fs) / fs
    _, (signal,) = signal_of(np.sin(math.tau * 7 * time_s) + np.sin(math.tau * 50 * time_s), fs)
    error = signal.ecg[100:400] - np.sin(math.tau * 7 * np.arange(100, 400) / RATE_HZ)
    assert error == pytest.approx(error.mean(), abs=0.01)  # the level is counted from the first samples


@pytest.mark.parametrize(("lost", "damage"), [(0, 0), (1, pytest.approx(0.0125)), (40, BRIDGED), (100, ABSENT)])
def test_the_signal_stage_grades_a_hole_by_its_length(lost, damage):
    samples = np.sin(np.arange(600) / 9)
    samples[300 : 300 + lost] = math.nan
    _, (signal,) = signal_of(samples)
    assert (damage_between(signal, 100, 250), damage_between(signal, 300, 400)) == (0, damage)


def test_the_detector_finds_each_qrs_and_the_template_stage_files_them_as_one(heart):
    ecg, _, signals = heart
    detector, qualities = new_record(Detector), new_records(LeadQuality, 1)
    history, pasts = new_record(RecentBeats), new_records(LeadHistory, 1)
    for hops_done in range(1, 110):
        while find_beat(detector, qualities, signals, hops_done, network(QRS_MODEL), history, pasts, *NO_FEEDBACK):
            add_beat(history, pasts, signals, qualities, detector.candidate, CALM)
    found_s = [beat_number(history, number).peak / RATE_HZ for number in range(history.count)]
    assert found_s == pytest.approx(ecg.beats.time_s[ecg.beats.time_s < 6.6], abs=0.01)
    assert (history.templates_made, history.recent_bpm) == (1, pytest.approx(90, abs=1))


@pytest.mark.parametrize(
    ("interval_s", "pvc", "in_vt", "label"),
    [(0.8, 1, False, "N"), (0.5, 0, False, "S"), (0.5, 1, False, "V"), (0.5, 0, True, "V"), (0.8, 0, True, "N")],
)
def test_the_label_stage_weighs_timing_the_model_and_a_vt_under_way(heart, interval_s, pvc, in_vt, label):
    assert third_label(heart, history_of([0.8, interval_s, 0.8]), pvc, in_vt) == label


def third_label(heart, history, pvc, in_vt=False, in_af=False):
    labels, qualities, pasts = filled(Labels, count=2), new_records(LeadQuality, 1), new_records(LeadHistory, 1)
    qualities[0].weight = 1
    model, feedback = network(LABEL_MODEL, always(pvc=pvc, pac=1)), Feedback(False, in_vt, in_vt, 1.0 * in_vt, 0)
    label_next_beat(labels, heart[2], qualities, history, pasts, model, feedback, in_af)
    return codes.LABELS[label_number(labels, 2).code]


def test_the_qt_stage_learns_an_average_and_then_measures_against_it(heart):
    ecg, _, signals = heart
    history, qt, leads = (
        history_of(np.diff(ecg.beats.time_s), usual_rr_s=60 / 90),
        new_record(Kinds),
        new_records(LeadQt, 2),
    )
    history.recent["position"][: history.count] = ecg.beats.time_s * RATE_HZ
    start_qt(qt, "shift", None)
    rows, qualities = new_records(codes.BeatRow, 5), new_records(LeadQuality, 1)
    reasons = [
        measure_qt(qt, leads, rows[number], signals, qualities, history, number, network(DELINEATOR))
        for number in range(1, 5)
    ]
    assert (reasons[0], reasons[-1]) == (codes.LEARNING, codes.QT_RESTART)
    assert 1000 * (rows[4].t_end_s - rows[4].qrs_onset_s) == pytest.approx(ecg.beats.qt_ms[4], abs=20)


def test_the_screen_leaves_out_a_sudden_interval_and_the_beat_after_a_pvc():
    screen, rows = new_record(Screen), new_records(codes.BeatRow, 6)
    start_screen(screen, Config().window)
    rows["qt_ms"], rows["rr_ms"], rows["label"][4] = 400, [800, 800, 800, 600, 600, 600], codes.VENTRICULAR
    for row in rows:
        screen_beat(screen, row)
    assert list(rows["reason"][2:]) == [codes.NO_REASON, codes.ECTOPIC, codes.NOT_DOMINANT, codes.AFTER_OTHER]


@pytest.mark.parametrize("in_gap", [False, True])
def test_the_contact_stage_blames_the_electrodes_only_outside_a_link_gap(in_gap):
    contact, signals = new_record(Contact), new_records(LeadSignal, 1)
    signals["damage"] = ABSENT
    for hops_done in range(10):
        judge_contact(contact, signals, hops_done, in_gap)
    assert (contact.sighted, contact.lead_off) == (False, not in_gap)


@pytest.mark.parametrize(("confidence", "sighted", "expected_s"), [(1, True, 2.04), (0.6, True, 0.64), (0.6, False, 0)])
def test_the_silence_stage_counts_sighted_time_since_a_confident_beat(confidence, sighted, expected_s):
    silence, history = new_record(Beatless), history_of([0.8], confidence=confidence)
    for hops_done in range(51, 61):
        time_silence(silence, new_records(LeadSignal, 1), new_records(LeadQuality, 1), history, hops_done, sighted)
    assert silence.since_beat_s == pytest.approx(expected_s)


@pytest.mark.parametrize(
    ("sequence", "interval_s", "counted"),
    [("NVVVV", 0.4, 4), ("NVVNV", 0.4, 0), ("NVVVV", 0.7, 0), ("NVFVV", 0.4, 4), ("NVFFF", 0.4, 0)],
)
def test_the_run_stage_counts_fast_runs_that_are_mostly_ventricular(sequence, interval_s, counted):
    runs, labels = filled(Runs, limits=(100, 5, 3)), filled(Labels, count=len(sequence))
    for number, letter in enumerate(sequence):
        labels.recent[number] = (codes.VENTRICULAR if letter == "V" else codes.NORMAL, 0, 0, letter == "F")
    count_runs(runs, history_of([interval_s] * 5), labels, True)
    assert runs.last_beats == counted


def judged(signals, models=None, history=None):
    """The waveform stage's record after the first 4 s of these leads."""
    waveform, runs, count = new_record(Waveform), filled(Runs, age_s=9), len(signals)
    history = new_record(RecentBeats) if history is None else history
    leads = signals, new_records(LeadQuality, count), history, new_records(LeadHistory, count)
    networks = network(WAVE_MODEL), network(RHYTHM_MODEL, models)
    judge_waveform(waveform, np.zeros(count), *leads, new_record(Labels), runs, runs, *networks, 64, True, False)
    return waveform


@pytest.mark.parametrize(
    ("interval_s", "fields", "waited_s", "expected"),
    [(0.55, {}, 0, 0.2), (0.42, {}, 0, 0.9), (0.55, {"timed_by": 2}, 0, 0.9), (0.55, {}, 2, 0.9)],
    ids=["nothing", "the rate", "the shape", "the beats stop"],
)
def test_a_verdict_on_the_waveform_changes_at_once_only_if_the_rhythm_does(interval_s, fields, waited_s, expected):
    unchanged, before, after = new_record(Unchanged), history_of([0.55] * 9), history_of([interval_s] * 9, **fields)
    for _ in range(100):
        steadied(unchanged, 0.2, before, newest_beat(before).position)
    now = newest_beat(after).position + waited_s * RATE_HZ
    assert steadied(unchanged, 0.9, after, now) == pytest.approx(expected, abs=0.02)
    assert max(steadied(unchanged, 0.9, after, now) for _ in range(40)) > 0.5


@pytest.mark.parametrize(
    ("answer", "gap", "expected"), [(1, False, 1), (0, False, 0), (1, True, 1), (0, True, math.nan)]
)
def test_the_waveform_stage_takes_a_window_with_a_gap_as_evidence_for_but_never_against(answer, gap, expected):
    samples = np.sin(math.tau * 3 * np.arange(1100) / 250)
    samples[700 : 700 + 80 * gap] = math.nan
    waveform = judged(signal_of(samples)[1], always(ventricular=answer, fibrillating=0, genuine=0))
    assert waveform.ventricular == pytest.approx(expected, abs=0.01, nan_ok=True)
    assert waveform.cycle_s == pytest.approx(answer / 3, abs=0.01)


def test_the_ventricular_stage_raises_vf_on_lasting_evidence_and_ends_it_only_on_a_recovery_that_it_sees():
    ventricles, runs = filled(Ventricles, limits=(4,)), filled(Runs, limits=(100, 5, 3), age_s=math.inf)

    def after(judgements, probability, since_beat_s=9.0, sighted=True):
        waveform = filled(Waveform, fresh=True, ventricular=probability, fibrillating=probability)
        for _ in range(judgements):
            silence = filled(Beatless, since_beat_s=since_beat_s)
            judge_ventricles(ventricles, waveform, runs, 0.0, silence, math.nan, False, sighted, *NO_ARREST)
        return ventricles.vf

    assert [after(3, 1), after(3, 0), after(4, 1)] == [False, False, True]
    assert [after(20, 0), after(1, 0, 0.5, sighted=False), after(1, 0, 0.5)] == [True, True, False]


@pytest.mark.parametrize(
    ("quiet", "ventricular", "expected"),
    [(True, 0.0, (True, True, False)), (False, 0.0, (False, False, True)), (True, 0.9, (False, False, False))],
)
def test_the_standstill_stage_tells_asystole_from_noise_and_from_fibrillation(quiet, ventricular, expected):
    standstill, contact = filled(Standstill, limits=(4, 3)), filled(Contact, sighted=True)
    history, ventricles = history_of([0.8]), new_record(Ventricles)
    for silent_s in np.arange(0, 9, HOP_S):
        silence = filled(Beatless, since_beat_s=silent_s, unbroken_s=silent_s, quiet=quiet)
        judge_standstill(
            standstill, contact, silence, history, ventricles, filled(Waveform, ventricular=ventricular), *NO_ARREST
        )
    assert (standstill.asystole, standstill.pause, standstill.noise) == expected


@pytest.mark.parametrize(
    ("intervals_s", "beats", "others", "expected"),
    [
        ([2.0] * 5, {}, {}, (True, False, 30)),
        ([0.8] * 4 + [5.0], {}, {}, (False, False, 12)),
        ([2.0] * 5, {"snr": 2}, {}, (False, False, 30)),
        ([2.0] * 5, {}, {"ventricular_s": 1}, (False, False, 30)),
        ([0.4] * 17, {}, {}, (False, True, 150)),
        ([0.4] * 17, {}, {"doubt": 0.9}, (False, False, math.nan)),
    ],
    ids=["slow", "one pause", "lost in noise", "lost in VT", "fast", "fast but doubtful"],
)
def test_the_rate_stage_alarms_and_shows_a_rate_only_on_beats_that_it_can_believe(intervals_s, beats, others, expected):
    rates, history = filled(Rates, limits=(40, 5, 140, 17)), history_of(intervals_s, **beats)
    ventricles = filled(Ventricles, ventricular_s=others.get("ventricular_s", 0))
    standstill, silence = filled(Standstill, doubt=others.get("doubt", 0)), filled(Beatless, new_beats=1)
    judge_rates(rates, filled(Contact, sighted=True), silence, history, ventricles, standstill, False, False)
    assert (rates.brady, rates.tachy, rates.hr_bpm) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("in_af", "label"), [(False, "S"), (True, "N")])
def test_no_beat_is_early_in_atrial_fibrillation(heart, in_af, label):
    assert third_label(heart, history_of([0.8, 0.55, 0.8]), pvc=0, in_af=in_af) == label


def test_an_odd_wave_just_after_a_gap_is_not_called_ventricular(heart):
    history = history_of([0.8, 0.5, 0.8])
    beat_number(history, 2).seen = False
    assert third_label(heart, history, pvc=1) == "Q"


@pytest.mark.parametrize(("interval_s", "width_ms", "label"), [(0.8, 90, "N"), (0.4, 150, "V")])
def test_a_lasting_new_qrs_becomes_the_patients_own_unless_it_is_wide_and_fast(heart, interval_s, width_ms, label):
    history = history_of([interval_s] * 3, template=1, repeats=9)
    history.templates["beats"], history.templates["width_ms"][:2] = 20, (80, width_ms)
    history.templates["rr_s"][:2] = 0.8, interval_s
    assert third_label(heart, history, pvc=1) == label


def filed(heart, history, likeness, snr=20, gain=1):
    """The template stage's history after one more beat, which is so like the dominant template."""
    pasts, qualities, signals = new_records(LeadHistory, 1), new_records(LeadQuality, 1), heart[2].copy()
    qualities[0].weight, centre = 1, round(RATE_HZ * heart[0].beats.time_s[4])
    for like, scale in ((0, 1), (likeness, gain)):
        found = filled(Candidate, centre=centre, snr=snr, confidence=1)
        found.match.position = found.match.dominant_position = centre
        found.match.likeness = found.match.like_dominant = like
        signals["slope"] *= scale
        add_beat(history, pasts, signals, qualities, found, CALM)
    return pasts[0]


@pytest.mark.parametrize(
    ("likeness", "snr", "templates", "timed_by"), [(0.85, 20, 2, 1), (0.7, 20, 2, 2), (0.85, 3, 1, 1)]
)
def test_a_variant_keeps_the_dominant_fiducial_and_noise_breeds_no_template(heart, likeness, snr, templates, timed_by):
    history = new_record(RecentBeats)
    filed(heart, history, likeness, snr)
    assert (history.templates_made, newest_beat(history).timed_by) == (templates, timed_by)


def test_an_outsized_beat_does_not_swamp_its_template(heart):
    usual, outsized = (np.ptp(filed(heart, new_record(RecentBeats), 1, gain=gain).slopes[0]) for gain in (1, 50))
    assert outsized < 2.5 * usual


def test_a_short_violent_burst_lowers_a_leads_snr():
    signal, calm, burst = new_record(LeadSignal), *(filled(LeadQuality, fast_level=1, slow_level=1) for _ in range(2))
    signal.fast[:] = signal.slow[:] = 0.01
    measure_background(calm, signal, 200)
    signal.fast[150:155] = signal.slow[150:155] = 20
    measure_background(burst, signal, 200)
    assert (calm.snr > 50, burst.snr < 5) == (True, True)


def test_a_lead_that_shows_only_pacing_spikes_is_quiet():
    signal = new_record(LeadSignal)
    signal.sharpness[:] = signal.fast[:] = signal.slow[:] = 0.01
    signal.sharpness[80], signal.fast[320:324], signal.slow[320:324] = 5, 1, 1
    assert is_quiet(filled(LeadQuality, known_slow=1), signal, 100, True)


def test_a_dead_lead_has_no_say_in_the_waveform():
    signals = np.concatenate(
        [signal_of(mv * np.sin(math.tau * hz * np.arange(1100) / 250))[1] for mv, hz in ((1, 3), (0.001, 6))]
    )
    waveform = judged(signals)
    assert waveform.features.calm.period == waveform.features.wild.period


@pytest.mark.parametrize(
    ("doubted", "after_s", "retracted"),
    [({}, 0.4, True), ({"confidence": 0.99}, 0.4, False), ({"like_dominant": 0.95}, 0.4, False), ({}, 1.2, False)],
    ids=["artefact", "an interpolated PVC", "the patient's own shape", "a PVC with its pause"],
)
def test_a_doubtful_wave_that_does_not_disturb_the_rhythm_is_taken_back(doubted, after_s, retracted):
    history = history_of([0.8, 0.8, 0.4])
    for name, value in ({"confidence": 0.7, "like_dominant": 0.5, "template": 1} | doubted).items():
        newest_beat(history)[name] = value
    history.rr_s, history.templates[1].confidence = 0.75, 0.8
    found = filled(Candidate, centre=newest_beat(history).position + after_s * RATE_HZ, confidence=1)
    found.match.like_dominant = 1
    retract_artefact(history, found)
    assert (history.count, history.retracted, history.rr_s) == ((3, 1, 0.8) if retracted else (4, 0, 0.75))
    assert (history.templates[1].confidence < 0.5) == retracted


@pytest.mark.parametrize(("hr_bpm", "cycle_s", "vt"), [(130, 0, True), (70, 0, False), (70, 0.4, True)])
def test_a_ventricular_waveform_is_no_vt_at_a_slow_rate_unless_its_own_cycle_is_fast(hr_bpm, cycle_s, vt):
    ventricles, runs = filled(Ventricles, limits=(4,), ventricular_s=4), filled(Runs, limits=(100, 5, 3), age_s=9)
    judge_ventricles(
        ventricles, filled(Waveform, cycle_s=cycle_s), runs, 0, new_record(Beatless), hr_bpm, False, True, *NO_ARREST
    )
    assert ventricles.vt == vt


@pytest.mark.parametrize(
    ("silence", "clear_beats", "doubt", "lasts"),
    [
        ({"since_beat_s": 0.5, "last_s": 1}, 5, 0, False),
        ({"since_beat_s": 0.5, "last_s": 9}, 5, 0, True),
        ({"since_beat_s": 9}, 0, 0.9, False),
        ({"since_beat_s": 9}, 5, 0.9, True),
    ],
    ids=["two beats", "one escape beat", "noise, and never a beat", "noise after beats"],
)
def test_asystole_ends_only_with_a_rhythm_or_if_there_never_was_an_ecg(silence, clear_beats, doubt, lasts):
    standstill, history = (
        filled(Standstill, limits=(4, 3), asystole=True, doubt=doubt),
        filled(RecentBeats, clear_beats=clear_beats),
    )
    judge_standstill(
        standstill,
        filled(Contact, sighted=True),
        filled(Beatless, **silence),
        history,
        new_record(Ventricles),
        new_record(Waveform),
        *NO_ARREST,
    )
    assert standstill.asystole == lasts


def test_there_is_no_pause_before_the_first_beat():
    standstill, silence = (
        filled(Standstill, limits=(4, 3)),
        filled(Beatless, since_beat_s=3.6, unbroken_s=3.6, quiet=True),
    )
    judge_standstill(
        standstill,
        filled(Contact, sighted=True),
        silence,
        new_record(RecentBeats),
        new_record(Ventricles),
        new_record(Waveform),
        *NO_ARREST,
    )
    assert not standstill.pause


@pytest.mark.parametrize(
    ("sighted", "since_s", "shown", "tachy"), [(True, 1, True, True), (True, 7, False, False), (False, 7, False, True)]
)
def test_an_old_rate_is_not_shown_and_tachycardia_ends_in_a_standstill_but_not_in_a_gap(sighted, since_s, shown, tachy):
    rates = filled(Rates, limits=(40, 5, 140, 17), hr_bpm=150, fast_bpm=150, tachy=True)
    others = filled(Beatless, since_beat_s=since_s, beat_age_s=since_s), new_record(RecentBeats), new_record(Ventricles)
    judge_rates(rates, filled(Contact, sighted=sighted), *others, new_record(Standstill), True, False)
    assert (rates.hr_bpm == 150, rates.tachy) == (shown, tachy)


def detected(samples, models=None, history=None, quality=None, cycle_s=0.0, last_silence_s=0.0):
    """The times at which the detector finds beats in 7 s of one lead, with this feedback."""
    detector, qualities, pasts = new_record(Detector), new_records(LeadQuality, 1), new_records(LeadHistory, 1)
    history, signals, found_s = new_record(RecentBeats) if history is None else history, signal_of(samples)[1], []
    if quality is not None:
        qualities[0], pasts[0].beats[0] = quality, 9
    for hops_done in range(1, 105):
        arguments = hops_done, network(QRS_MODEL, models), history, pasts, cycle_s, last_silence_s, np.zeros(1), False
        while find_beat(detector, qualities, signals, *arguments, False):
            add_beat(history, pasts, signals, qualities, detector.candidate, CALM)
            found_s.append(detector.candidate.centre / RATE_HZ)
    return np.array(found_s)


def test_a_regular_vt_has_one_beat_in_each_cycle():
    sine = np.sin(math.tau * 2.5 * np.arange(1750) / 250)
    assert np.median(np.diff(detected(sine, always(beat=1)))) < 0.3
    assert np.median(np.diff(detected(sine, always(beat=1), cycle_s=0.4))) == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(("beat", "last_silence_s", "found"), [(1, 0, True), (1, 5, False), (0, 0, False)])
def test_p_waves_are_no_beats_after_an_escape_beat_nor_by_repeating_themselves(beat, last_silence_s, found):
    time_s, history = np.arange(1750) / 250, history_of([0.8])
    p_waves = 0.1 * np.exp(-(((time_s % 0.8 - 0.4) / 0.03) ** 2)) + np.random.default_rng(0).normal(0, 0.001, 1750)
    history.rr_s, history.templates[0].serial = 9, 0  # so that no beat is overdue
    quality = filled(LeadQuality, fast_level=0.05, slow_level=0.05, known_fast=1, known_slow=1, steadiness=1)
    assert (len(detected(p_waves, always(beat=beat), history, quality, last_silence_s=last_silence_s)) > 0) == found


def test_a_dead_lead_loses_its_vote_while_no_beats_are_found():
    signals = np.concatenate([signal_of(mv * np.sin(np.arange(1750) / 7))[1] for mv in (1, 0.001)])
    detector, qualities, pasts = new_record(Detector), new_records(LeadQuality, 2), new_records(LeadHistory, 2)
    qualities[:], pasts["beats"] = (
        filled(LeadQuality, fast_level=1, slow_level=1, known_slow=1, steadiness=1, weight=0.5),
        9,
    )
    history = filled(RecentBeats, clear_beats=5)
    for hops_done in range(60, 90):
        find_beat(
            detector, qualities, signals, hops_done, network(QRS_MODEL, always(beat=0)), history, pasts, *NO_FEEDBACK
        )
    assert qualities[1].steadiness < 0.1 * qualities[0].steadiness


@pytest.mark.parametrize(("rests", "damage"), [(True, 0), (False, ABSENT)])
def test_a_constant_is_no_signal_unless_the_lead_often_rests_between_beats(rests, damage):
    wave = np.sin(np.arange(200) / 9)
    _, (signal,) = signal_of(np.r_[wave, np.zeros(50) if rests else wave[:50], wave, np.zeros(200), wave])
    assert damage_between(signal, 480, 620) == damage
