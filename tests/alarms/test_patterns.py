"""The rhythm statement, AF, patterns of early beats, alternans, and the signs of torsades."""

import numpy as np
import pytest

from qtvlive import Alarm, Config, InputError, Monitor, Window
from qtvlive.research.loading import ecg_case
from qtvlive.series import analyze_beats, beats_from_intervals
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.demo import Episode
from qtvlive.sources.resolve import open_source
from tests.watching import Run, ecg_of, kinds, only, timeline, watch

OPTIONAL = ["bigeminy", "trigeminy", "r_on_t", "pvc_rate", "svt", "alternans"]
ALL_ON = Config.from_dict({"limits": {"on": OPTIONAL}})


def series(rr_ms, labels=None, qt_ms=np.nan, config=ALL_ON):
    events = analyze_beats(beats_from_intervals(rr_ms, np.full(len(rr_ms), qt_ms), labels), config)
    return Run(events, np.sum(rr_ms) / 1000)


def labelled(text, coupling_ms=560, **options):
    """Each PVC has its compensatory pause."""
    rr_ms = [
        coupling_ms if this == "V" else 2000 - coupling_ms if last == "V" else 1000
        for last, this in zip("N" + text, text, strict=False)
    ]
    return series(rr_ms, list(text), **options)


@pytest.mark.parametrize(
    ("episodes", "patient", "rhythm"),
    [
        ((), {}, "sinus"),
        ((), {"hrv": 0.12, "hr_bpm": 60}, "sinus"),
        ((Episode("pac", 0, value=15),), {}, "sinus"),
        ((Episode("af", 0),), {}, "AF"),
        ((), {"qrs": "paced"}, "paced"),
        ((Episode("bigeminy", 30),), {}, "bigeminy"),
        ((Episode("pvc", 30, value=24),), {"hrv": 0}, "trigeminy"),
        ((Episode("vt", 80, value=70),), {"hr_bpm": 55}, "ventricular rhythm"),
        ((Episode("vf", 100),), {}, "ventricular rhythm"),
        ((Episode("lead_off", 110),), {}, "unknown"),
    ],
)
def test_the_rhythm_is_named(episodes, patient, rhythm):
    monitor = Monitor(250)
    run = timeline(monitor, monitor.push(ecg_of(120, *episodes, **patient).samples))
    assert (run.windows[-1].rhythm, monitor.status().rhythm) == (rhythm, rhythm)
    assert ("af" in kinds(run), kinds(run) & set(OPTIONAL)) == (rhythm == "AF", set())


def test_af_is_one_alarm_with_its_burden_and_the_variability_indices_are_marked():
    monitor = Monitor(250)
    run = timeline(monitor, monitor.push(ecg_of(600, Episode("af", 200, 440)).samples))
    alarm, during = only(run, "af"), run.windows[40]
    assert (alarm.priority, 210 < alarm.raised_s < 240, 440 < alarm.cleared_s < 475) == ("low", True, True)
    assert run.windows[-1].af_burden == pytest.approx(40, abs=4)
    assert during.reason.startswith("atrial fibrillation")
    assert monitor.status().cannot_judge == "recent atrial fibrillation"
    assert "S" not in {beat.label for beat in run.beats_between(245, 440)}


@pytest.mark.parametrize(("mean_ms", "is_af"), [(400, True), (800, False)])
def test_a_fair_likeness_to_a_p_wave_counts_against_af_unless_it_may_be_the_last_t_wave(mean_ms, is_af):
    rr_ms = mean_ms * (0.6 + np.random.default_rng(0).gamma(4, 0.1, 400))
    template = watch(ecg_of(10).samples).beats[-1]
    beats = [
        template._replace(time_s=t, rr_ms=rr, p_wave=0.8) for t, rr in zip(rr_ms.cumsum() / 1000, rr_ms, strict=True)
    ]
    assert any(event.kind == "af" for event in analyze_beats(beats) if isinstance(event, Alarm)) == is_af


def test_p_waves_outweigh_an_rr_series_that_could_be_af():
    beats = watch(ecg_of(200, Episode("af", 0, value=75)).samples).beats
    steady = [beat._replace(p_wave=0.98) for beat in beats]
    found = [{event.kind for event in analyze_beats(each) if isinstance(event, Alarm)} for each in (beats, steady)]
    assert found == [{"af"}, set()]


@pytest.mark.parametrize(
    ("rr_ms", "is_af"),
    [
        (330 + np.random.default_rng(0).gamma(4, 100, 400), True),
        (950 + 130 * np.sin(np.arange(400) * 1.3), False),
        (np.tile([550, 1150], 200), False),
        (np.tile([850, 850, 520, 1180], 100), False),
    ],
    ids=["AF", "sinus arrhythmia", "bigeminy", "every fourth beat early"],
)
def test_af_is_found_from_rr_alone(rr_ms, is_af):
    run = series(np.tile(rr_ms, 3) + np.random.default_rng(1).normal(0, 6, 1200))
    assert kinds(run) == ({"af"} if is_af else set())


@pytest.mark.parametrize(
    ("text", "alarms"),
    [
        ("VN" * 2, set()),
        ("VN" * 3, {"bigeminy"}),
        ("VNN" * 2, set()),
        ("VNN" * 3, {"trigeminy"}),
        ("VNVNNVNVNN", set()),
    ],
)
def test_three_cycles_make_bigeminy_or_trigeminy(text, alarms):
    run = labelled("N" * 20 + (text + "N" * 30) * 2 + "N" * 40)
    assert [alarm.kind for alarm in run.alarms] == list(alarms)
    assert all(alarm.cleared_s for alarm in run.alarms)


def test_couplets_and_short_long_short_cycles_are_counted_though_no_alarm_is_on():
    run = labelled("N" * 20 + "VVNNNN" + "VVVNNNN" + "VNVNNNN" + "N" * 20, config=Config())
    assert (run.windows[-1].couplets, run.windows[-1].short_long_short, run.alarms) == (1, 1, [])
    assert [beat.pattern for beat in run.beats if beat.pattern] == ["couplet", "couplet", "short_long_short"]


@pytest.mark.parametrize(("coupling_ms", "qt_ms", "count"), [(400, 400, 1), (560, 400, 0), (560, 560, 1)])
def test_a_pvc_is_on_the_t_wave_by_its_coupling_and_the_qt(coupling_ms, qt_ms, count):
    run = labelled("N" * 20 + "V" + "N" * 20, coupling_ms, qt_ms=qt_ms)
    assert (run.windows[-1].r_on_t, "r_on_t" in kinds(run)) == (count, bool(count))


@pytest.mark.parametrize(("templates", "forms"), [([2] * 12, 1), ([2, 3] * 6, 2), ([2] * 10 + [3, 4], 1)])
def test_pvcs_are_multiform_only_if_a_second_form_recurs(templates, forms):
    beats, numbers = labelled("NNNNV" * 12 + "N").beats, iter(templates)
    events = analyze_beats([beat._replace(template=next(numbers) if beat.label == "V" else 1) for beat in beats])
    assert [event for event in events if isinstance(event, Window)][-1].pvc_forms == forms


def test_a_sudden_fast_run_of_the_patients_own_beats_is_svt():
    run = series([900] * 30 + [380] * 12 + [900] * 30, ["N"] * 30 + ["S"] * 12 + ["N"] * 30)
    assert (only(run, "svt").cleared_s is not None, run.beats[40].rhythm) == (True, "SVT")


def test_an_optional_alarm_is_switched_on_at_the_bedside():
    samples, monitor = ecg_of(200, Episode("bigeminy", 20)).samples, Monitor(250)
    assert kinds(timeline(monitor, monitor.push(samples))) == set()
    assert {alarm.kind for alarm in monitor.set_limits(on=OPTIONAL)} >= {"bigeminy", "pvc_rate"}
    with pytest.raises(InputError, match="both on and off"):
        monitor.set_limits(off=["bigeminy"])


@pytest.mark.parametrize("pvcs_per_min", [0, 5])
@pytest.mark.parametrize("uv", [0, 20, 100])
def test_alternans_is_read_through_ectopic_beats_that_reset_its_phase(uv, pvcs_per_min):
    ecg = ecg_of(200, Episode("alternans", 0, value=uv), Episode("pvc", 0, value=pvcs_per_min), noise_mv=0.01)
    window = watch(ecg.samples).windows[-1]
    assert window.twa_uv == pytest.approx(uv, abs=6, rel=0.1)
    assert 0 < window.twa_floor_uv < 6


def test_alternans_is_found_in_any_lead_and_noise_raises_only_its_floor():
    plain, alternating = (ecg_of(200, Episode("alternans", 0, value=uv)).samples for uv in (0, 80))
    assert watch(np.c_[plain, 0.5 * alternating]).windows[-1].twa_uv == pytest.approx(40, abs=5)
    run = watch(ecg_of(400, noise_mv=0.1).samples, config=ALL_ON.changed({"limits": {"twa_uv": 10}}))
    assert (run.windows[-1].twa_floor_uv > 5, "alternans" in kinds(run)) == (True, False)


def test_alternans_is_absent_once_it_is_stale():
    run = watch(ecg_of(220, Episode("alternans", 0), Episode("lead_off", 150)).samples)
    assert (run.windows[13].twa_uv > 40, run.windows[-1].twa_uv) == (True, None)


def test_the_spread_of_t_waves_needs_three_leads_and_is_nothing_between_like_ones():
    samples = ecg_of(60, leads=3).samples
    spreads = [watch(each).windows[-1].t_spread_uv for each in (samples[:, :2], samples[:, [0, 0, 0]], samples)]
    assert (spreads[0], spreads[1] < 1, spreads[2] > 100) == (None, True, True)


@pytest.mark.parametrize(
    ("qtc_ms", "sign", "words"),
    [
        (560, Episode("pvc", 100, value=5), "on the T wave"),
        (560, Episode("alternans", 100, value=90), "alternans"),
        (560, Episode("pac", 100), None),
        (400, Episode("alternans", 100, value=90), None),
        (400, Episode("bigeminy", 100), None),
    ],
)
def test_torsades_risk_needs_a_long_qt_and_a_second_sign(qtc_ms, sign, words):
    run = watch(ecg_of(300, sign, qtc_ms=qtc_ms, hr_bpm=75).samples)
    assert ("torsades_risk" in kinds(run)) == bool(words)
    assert not words or all(each in only(run, "torsades_risk").detail for each in ("QTc 5", words))


def test_qtc_is_shown_against_the_time_before_a_dose_also_after_a_restart():
    samples, monitor = ecg_of(700, Episode("qtc", 200, value=445, ramp_s=120)).samples, Monitor(250)
    assert timeline(monitor, monitor.push(samples[:50_000])).windows[-1].qtc_since_dose_ms is None
    monitor.mark_dose("sotalol")
    assert timeline(monitor, monitor.push(samples[50_000:125_000])).windows[-1].qtc_since_dose_ms == pytest.approx(
        40, abs=8
    )
    later = Monitor(250)
    later.restore_baseline(monitor.baseline_state())
    assert timeline(later, later.push(samples[125_000:])).windows[-1].qtc_since_dose_ms == pytest.approx(40, abs=10)
    assert (later.status().dose.text, later.status().dose.age_s) == ("sotalol", 500)


def test_a_dose_with_no_qtc_before_it_gives_no_change():
    monitor = Monitor(250)
    monitor.mark_dose()
    assert timeline(monitor, monitor.push(ecg_of(60).samples)).windows[-1].qtc_since_dose_ms is None
    with pytest.raises(InputError, match="give a text"):
        monitor.mark_dose(5)


@pytest.mark.parametrize(("kind", "polymorphic"), [("vt", False), ("torsades", True)])
def test_polymorphic_vt_is_vt_and_says_so(kind, polymorphic):
    assert (
        "polymorphic" in only(watch(ecg_of(60, Episode(kind, 30, 38, 190), leads=2).samples), "vt").detail
    ) == polymorphic


def test_the_second_demo_warns_before_its_torsades():
    with open_source("demo:torsades", SourceOptions()) as source:
        run = ecg_case(source, Config())
    raised_s = [only(run, kind).raised_s for kind in ("af", "torsades_risk", "vt")]
    assert (raised_s == sorted(raised_s), raised_s[2] - raised_s[1] > 120) == (True, True)
    assert run.windows()["qtc_since_dose_ms"][160] > 120
