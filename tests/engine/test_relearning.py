"""What happens to a lead during a stay: it is moved, switched or wrong for a while, and the monitor learns again."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from qtvlive import Beat, InputError, Monitor
from qtvlive.alarms.kinds import KINDS
from qtvlive.series import window_of
from qtvlive.sources.demo import Episode
from qtvlive.store.frames import column
from tests.watching import ecg_of, kinds, only, partners, timeline, watch

FS = 250
AGAIN = "learning again"
# How a lead may come back, from those of the simulated patient.
CHANGES = {
    "inverted": lambda leads: -leads[:, 0],
    "smaller": lambda leads: leads[:, 0] / 4,
    "larger": lambda leads: 3 * leads[:, 0],
    "another": lambda leads: leads[:, 8],
}


def changed(before, after, at_s, off_s=20):
    samples = np.concatenate([before[: at_s * FS], after[at_s * FS :]])
    samples[(at_s - off_s) * FS : at_s * FS] = np.nan
    return samples


def p_waves(seconds):
    time_s = np.arange(seconds * FS) / FS
    return 0.15 * np.exp(-(((time_s % 0.8 - 0.4) / 0.03) ** 2)) + np.random.default_rng(0).normal(0, 0.005, len(time_s))


def labels(run, start_s, end_s=np.inf):
    return {beat.label for beat in run.beats_between(start_s, end_s)}


def patient_alarms(run):
    return {kind for kind in kinds(run) if KINDS[kind].category != "technical"}


@pytest.mark.parametrize("hr_bpm", [55, 115])
@pytest.mark.parametrize("change", CHANGES)
def test_a_lead_that_returns_changed_is_learned_again_within_seconds(change, hr_bpm):
    ecg = ecg_of(200, leads=9, hr_bpm=hr_bpm)
    after = CHANGES[change](ecg.samples)
    run, fresh = watch(changed(ecg.samples[:, 0], after, 120)), watch(after[120 * FS :])
    news = only(run, "relearning")
    due_s = 150 if (change, hr_bpm) == ("another", 115) else 128  # wider, and as fast as VT: it waits for P waves
    assert (news.raised_s < due_s, "come back" in news.detail, kinds(run)) == (True, True, {"lead_off", "relearning"})
    partners(run, ecg, 124)
    assert (labels(run, 0) <= {"N", "Q"}, labels(run, 128)) == (True, {"N"})
    assert run.windows[-1].qtc_ms == pytest.approx(fresh.windows[-1].qtc_ms, abs=10)


@pytest.mark.parametrize("episodes", [(), (Episode("pvc", 0, value=12),), (Episode("af", 0),)])
def test_a_lead_that_returns_as_it_was_is_not_learned_again(episodes):
    samples = ecg_of(200, *episodes, leads=2, noise_mv=0.02).samples
    run = watch(changed(samples, samples, 120))
    assert ("relearning" in kinds(run), run.windows[13].pairs > 40) == (False, True)


@pytest.mark.parametrize("episodes", [(), (Episode("af", 0, value=75),)])
@pytest.mark.parametrize("gain", [-1, 0.2, 4])
def test_a_lead_that_changes_with_no_break_is_learned_again(gain, episodes):
    samples = ecg_of(200, *episodes).samples
    run = watch(changed(samples, gain * samples, 120, off_s=0))
    assert (120 < only(run, "relearning").raised_s < 140, patient_alarms(run) - {"af"}) == (True, set())
    assert np.isfinite(column(run.beats_between(150, 198), "qt_ms")).mean() > 0.85


@pytest.mark.parametrize("off_s", [0, 20])
def test_one_lead_among_several_is_learned_again_alone(off_s):
    ecg = ecg_of(200, Episode("pvc", 0), leads=3)
    samples = ecg.samples.copy()
    samples[:, 1] = changed(samples[:, 1], -samples[:, 1], 120, off_s)
    run = watch(samples, lead_names=["II", "V5", "V1"])
    assert (kinds(run), only(run, "relearning").detail.startswith("lead V5 has")) == ({"relearning"}, True)
    beats, due = partners(run, ecg)
    assert [beat.label for beat in beats] == list(ecg.beats.label[due])


@settings(max_examples=10)
@given(st.lists(st.integers(0, 3000), min_size=1, max_size=20).filter(lambda sizes: sum(sizes) > 40))
def test_any_chunking_learns_again_at_the_same_sample(sizes):
    samples = ecg_of(110).samples
    samples = changed(changed(samples, -samples, 50, off_s=5), samples / 5, 80, off_s=0)
    whole, monitor, events = Monitor(FS).push(samples), Monitor(FS), []
    while monitor.sample < len(samples):
        for size in sizes:
            events += monitor.push(samples[monitor.sample : monitor.sample + size])
    assert events == whole
    assert [alarm.kind for alarm in timeline(monitor, events).alarms].count("relearning") == 2


def test_no_index_spans_a_relearning():
    samples = ecg_of(420, Episode("pvc", 0, 290), Episode("lability", 0, 300, 12), leads=9).samples
    run = watch(changed(samples[:, 0], samples[:, 8], 300, off_s=5))
    (first,) = [beat for beat in run.beats if beat.reason == AGAIN]
    last, since = run.windows[-1], run.beats_between(first.time_s, 420)
    assert last.pairs < len(since)
    assert (last.sdqt_ms < 5, last.qt_jitter_ms < 3, last.pvc_forms) == (True, True, 0)


def test_a_person_or_a_source_can_ask_and_no_beat_is_lost_or_doubled():
    ecg, monitor, events = ecg_of(60, leads=2), Monitor(FS, 2, lead_names=["II", "V5"]), []
    for sample, arguments in ((10, {}), (5000, {}), (5001, {}), (9100, {"lead": "v5", "reason": "it is V4 now"})):
        events += monitor.push(ecg.samples[monitor.sample : sample]) + monitor.relearn(**arguments)
        assert monitor.status().no_qt == AGAIN
    run = timeline(monitor, events + monitor.push(ecg.samples[monitor.sample :]) + monitor.finish())
    partners(run, ecg)
    assert (labels(run, 0), kinds(run)) == ({"N"}, {"relearning"})
    assert run.alarms[-1].detail == "lead V5 is learned again: it is V4 now"
    with pytest.raises(InputError, match="finished"):
        monitor.relearn()
    with pytest.raises(InputError, match="no lead 3"):
        Monitor(FS, 2).relearn(3)


def test_relearning_gives_back_a_persons_t_end_and_says_so():
    samples, monitor = ecg_of(60).samples, Monitor(FS)
    monitor.push(samples[:7500])
    monitor.set_t_end(monitor.average_beat().t_end_ms + 40, lock=True)
    assert "the T end that a person had placed" in monitor.relearn()[0].detail
    assert (monitor.status().t_end_placed, monitor.average_beat()) == ("automatic", None)


@pytest.mark.parametrize("kind", ["vt", "vf", "asystole"])
def test_a_lethal_alarm_outlasts_a_persons_relearning(kind):
    samples, monitor = ecg_of(120, Episode(kind, 40)).samples, Monitor(FS)
    events = monitor.push(samples[: 60 * FS]) + monitor.relearn() + monitor.push(samples[60 * FS :])
    assert only(timeline(monitor, events), kind).cleared_s is None


@pytest.mark.parametrize("gain", [1, -1])
@pytest.mark.parametrize(
    ("episode", "kind"),
    [
        (Episode("vt", 110, value=125), "vt"),
        (Episode("vt", 110, value=48), "ventricular_rhythm"),
        (Episode("vf", 110), "vf"),
        (Episode("asystole", 110), "asystole"),
    ],
)
def test_what_began_while_the_lead_was_off_is_not_learned_as_the_patients_own(episode, kind, gain):
    samples = ecg_of(200, episode).samples
    run = watch(changed(samples, gain * samples, 120))
    alarm = only(run, kind)
    assert (alarm.raised_s < 130, alarm.cleared_s, "relearning" in kinds(run)) == (True, None, False)


@pytest.mark.parametrize("asked_s", [None, 56, 59.8])
@pytest.mark.parametrize("bpm", [110, 135])
def test_a_vt_that_starts_just_after_a_relearning_is_not_learned(bpm, asked_s):
    samples, monitor = ecg_of(400, Episode("vt", 60, value=bpm)).samples, Monitor(FS)
    samples, at = (samples, round(asked_s * FS)) if asked_s else (changed(samples, -samples, 55, off_s=2), 0)
    events = monitor.push(samples[:at]) + (monitor.relearn() if asked_s else []) + monitor.push(samples[at:])
    run = timeline(monitor, events)
    assert (only(run, "vt").cleared_s, only(run, "relearning").raised_s < 60) == (None, True)


@pytest.mark.parametrize("asked_s", [59.5, 61, 90])
def test_p_waves_alone_are_a_standstill_whenever_a_person_asks(asked_s):
    samples, monitor, at = changed(ecg_of(180).samples[:, 0], p_waves(180), 60, 0), Monitor(FS), round(asked_s * FS)
    run = timeline(monitor, monitor.push(samples[:at]) + monitor.relearn() + monitor.push(samples[at:]))
    assert (only(run, "asystole").raised_s < 66, only(run, "asystole").cleared_s) == (True, None)


def test_a_person_who_asks_twice_in_asystole_has_small_blunt_waves_learned():
    samples, monitor = changed(ecg_of(180).samples[:, 0], p_waves(180), 60, 0), Monitor(FS)
    events = monitor.push(samples[: 90 * FS]) + monitor.relearn() + monitor.push(samples[90 * FS : 100 * FS])
    run = timeline(monitor, events + monitor.relearn() + monitor.push(samples[100 * FS :]))
    assert (100 < only(run, "asystole").cleared_s < 110, "asked twice" in run.alarms[-1].detail) == (True, True)


def test_a_ventricular_rhythm_at_the_old_rate_is_not_learned_when_its_lead_returns():
    samples = ecg_of(200, Episode("vt", 60, value=80)).samples
    assert only(watch(changed(samples, -samples, 120)), "ventricular_rhythm").cleared_s is None


@pytest.mark.parametrize("gain", [1, -1])
def test_p_waves_alone_are_not_learned_as_a_smaller_qrs_when_a_lead_returns(gain):
    run = watch(changed(ecg_of(180).samples[:, 0], gain * p_waves(180), 120))
    assert (labels(run, 121), only(run, "asystole").cleared_s) == (set(), None)


def test_a_tiny_qrs_in_noise_is_no_asystole_when_a_lead_returns():
    samples = ecg_of(180).samples[:, 0]
    tiny = 0.07 * samples + np.random.default_rng(0).normal(0, 0.015, len(samples))
    assert patient_alarms(watch(changed(samples, tiny, 120))) == set()


def test_a_wide_rhythm_that_lasts_stays_v_until_a_person_who_is_asked_has_it_learned():
    samples, monitor = ecg_of(400, Episode("vt", 30, value=88), hr_bpm=60).samples, Monitor(FS)
    events = monitor.push(samples[: 300 * FS]) + monitor.relearn() + monitor.push(samples[300 * FS :])
    run = timeline(monitor, events)
    check = only(run, "rhythm_check")
    assert (labels(run, 32, 298), labels(run, 301)) == ({"V"}, {"N"})
    assert 150 < check.raised_s < 220
    assert 300 < only(run, "ventricular_rhythm").cleared_s <= check.cleared_s < 330


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bpm", [112, 123, 135, 180])
def test_one_wide_shape_at_one_rate_has_one_label(bpm, seed):
    samples = ecg_of(100, Episode("vt", 0, value=bpm), seed=seed, noise_mv=0.02).samples[FS * 10 :]
    assert len(labels(watch(samples), 0, 89)) == 1


def test_nobody_is_asked_about_a_rhythm_that_is_over():
    runs = [watch(ecg_of(330, Episode("vt", 30, end_s, value=130)).samples) for end_s in range(170, 220, 10)]
    checks = [(alarm, only(run, "vt")) for run in runs for alarm in run.alarms if alarm.kind == "rhythm_check"]
    assert {check.raised_s < vt.cleared_s for check, vt in checks} == {True}


def test_the_reason_for_no_qt_is_true_to_the_labels():
    def reason(label):
        blank = dict.fromkeys(("qrs_onset_s", "t_peak_s", "t_end_s", "qt_ms", "qrs_ms", "qt_lead"))
        other = {"usable": False, "reason": "not the dominant shape", "reported_s": 0.0}
        return window_of([Beat(0.8 * n, label, 800.0, **blank, **other) for n in range(90)]).reason

    assert reason("N") == "too few pairs (0 of 50): the QRS keeps changing shape; no QTc: the QRS keeps changing shape"
    assert reason("V").endswith("no QTc: too few normal beats")


PLACINGS = st.tuples(st.sampled_from([0, 4, 8, 9]), st.sampled_from([1, -1, 0.3, -0.4, 2.5]))
BREAKS = st.sampled_from(["none", "off", "gap", "square", "asked"])


@pytest.fixture(scope="module")
def hours():
    return ecg_of(2 * 3600, Episode("pvc", 0, value=2), leads=10).samples


@settings(max_examples=6, phases=[Phase.generate])
@given(st.lists(st.tuples(PLACINGS, PLACINGS, BREAKS), min_size=12, max_size=12), st.sampled_from([1, 2]))
def test_through_hours_of_random_changes_the_monitor_always_comes_to_agree_with_a_fresh_one(hours, changes, leads):
    monitor, length = Monitor(FS, leads), 600 * FS
    for number, (*placings, before) in enumerate(changes):
        part = hours[number * length : (number + 1) * length]
        samples = np.column_stack([gain * part[:, lead] for lead, gain in placings[:leads]])
        start = monitor.sample + 20 * FS * (before in ("off", "gap", "square"))
        events = monitor.skip(20 * FS) if before == "gap" else monitor.relearn() if before == "asked" else []
        between = {"off": np.full(20 * FS, np.nan), "square": 1.0 * (np.arange(20 * FS) % 125 < 50)}.get(before, [])
        events += monitor.push(np.repeat(np.reshape(between, (-1, 1)), leads, axis=1)) + monitor.push(samples)
        fresh = Monitor(FS, leads, start_sample=start)
        ours, theirs = timeline(monitor, events), timeline(fresh, fresh.push(samples))
        settled = [theirs.beats[number].time_s + 0.15 for number in (150, -5)]  # from two minutes on
        assert all((alarm.cleared_s or np.inf) < settled[0] for alarm in ours.alarms if alarm.kind != "qt_check")
        if before != "none":  # with no sign of a change, a wider QRS must be taken for a ventricular one at first
            assert patient_alarms(ours) <= patient_alarms(theirs)
        assert [beat.label for beat in ours.beats_between(*settled)] == [
            b.label for b in theirs.beats_between(*settled)
        ]
        assert ours.windows[-1].qtc_ms == pytest.approx(theirs.windows[-1].qtc_ms, abs=15)
        if baseline_ms := monitor.status().baseline.qtc_ms:
            assert baseline_ms == pytest.approx(ours.windows[-1].qtc_ms, abs=25)
