import numpy as np
import pytest

from qtvlive import Alarm, Config, Monitor
from qtvlive.sources.demo import Episode
from tests.watching import LETHAL, ecg_of, kinds, only, partners, timeline, watch


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize(
    ("episode", "within_s"),
    [
        (Episode("vt", 30, 50, 120), 5),
        (Episode("vt", 30, 50, 180), 4),
        (Episode("vf", 30, 50), 6),
        (Episode("vf", 30, 50, 0.2), 6),
        (Episode("asystole", 30, 50), 5),
    ],
)
def test_a_lethal_rhythm_is_one_prompt_alarm_that_ends_with_it(episode, within_s, leads):
    run = watch(ecg_of(80, episode, leads=leads).samples)
    alarm = only(run, episode.kind)
    assert alarm.priority == "high"
    assert 30 < alarm.raised_s < 30 + within_s
    assert 50 < alarm.cleared_s < 60
    assert kinds(run) & LETHAL <= {episode.kind} | ({"vt"} if episode.kind == "vf" else set())


@pytest.mark.parametrize("kind", ["vt", "vf", "asystole"])
def test_monitoring_may_start_during_one(kind):
    alarm = only(watch(ecg_of(120, Episode(kind, 0), wander_mv=0).samples), kind)
    assert (alarm.raised_s < 10, alarm.cleared_s) == (True, None)


@pytest.mark.parametrize("hr_bpm", [70, 115])
def test_a_long_vt_never_becomes_the_normal_rhythm(hr_bpm):
    run = watch(ecg_of(900, Episode("vt", 30, value=130), hr_bpm=hr_bpm).samples)
    assert only(run, "vt").cleared_s is None
    assert {beat.label for beat in run.beats if beat.time_s > 31} == {"V"}


@pytest.mark.parametrize(("beats", "expected"), [(2, set()), (3, {"nsvt"}), (4, {"nsvt"}), (5, {"vt"})])
def test_a_run_is_judged_by_its_length(beats, expected):
    assert kinds(watch(ecg_of(50, Episode("vt", 30, 30 + beats * 0.4, 150)).samples)) == expected


@pytest.mark.parametrize("bpm", [50, 62, 85])
def test_a_slow_ventricular_rhythm_is_no_vt_and_never_becomes_normal(bpm):
    run = watch(ecg_of(200, Episode("vt", 30, 180, bpm), hr_bpm=60).samples)
    assert (kinds(run), 180 < only(run, "ventricular_rhythm").cleared_s < 190) == ({"ventricular_rhythm"}, True)
    assert {beat.label for beat in run.beats_between(32, 178)} == {"V"}


@pytest.mark.parametrize("silent_s", [3.5, 9])
def test_a_silence_ends_with_its_real_length(silent_s):
    ecg = ecg_of(60, Episode("asystole", 30, 29.5 + silent_s))
    for alarm in watch(ecg.samples).alarms:
        if alarm.kind != "brady":
            assert alarm.detail == f"no QRS for {np.diff(ecg.beats.time_s).max():.1f} s"


def test_a_vt_ends_with_its_length_and_rate():
    assert only(watch(ecg_of(60, Episode("vt", 30, 38, 150)).samples), "vt").detail.startswith(
        "20 ventricular beats in a row, at up to 15"
    )


def test_a_rate_that_keeps_crossing_its_limit_is_one_alarm_which_sounds_again_if_it_deepens():
    dips = [Episode("rate", start, start + 15, 36 if start < 250 else 27) for start in range(30, 300, 60)]
    events = Monitor(250).push(ecg_of(500, *dips, hr_bpm=48, qtc_ms=380).samples)
    raised, again, cleared = (event for event in events if isinstance(event, Alarm) and event.kind == "brady")
    assert (again.phase, again.id, 270 < again.time_s < 290) == ("escalated", raised.id, True)
    assert (again.detail.startswith("worse"), cleared.detail.startswith("down to 2")) == (True, True)


def test_a_rate_that_recovers_and_falls_again_and_again_is_two_alarms():
    dips = [Episode("rate", start, start + 15, 35) for start in range(30, 400, 60)]
    assert len(watch(ecg_of(420, *dips).samples).alarm_spans("brady")) == 2


@pytest.mark.parametrize(("bpm", "alarms"), [(150, False), (200, True)])
def test_half_as_many_beats_will_do_far_over_the_tachycardia_limit(bpm, alarms):
    assert (
        "tachy"
        in kinds(watch(ecg_of(50, Episode("rate", 30, 30.5 + 9 * 60 / bpm, bpm), hr_bpm=60, qtc_ms=350).samples))
    ) == alarms


@pytest.mark.parametrize(("silent_s", "expected"), [(2.7, set()), (3.4, {"pause"}), (4.6, {"pause", "asystole"})])
def test_a_silence_is_judged_by_its_length(silent_s, expected):
    before = ecg_of(31).beats.time_s[-1]
    assert kinds(watch(ecg_of(50, Episode("asystole", before + 0.01, before + silent_s - 0.25)).samples)) == expected


@pytest.mark.parametrize("gain", [1, 2, 20])
def test_p_waves_alone_are_asystole(gain):
    ecg = ecg_of(90)
    samples = ecg.samples.copy()
    for onset_s in ecg.beats.qrs_onset_s[ecg.beats.time_s > 30]:
        part = samples[round(250 * onset_s) - 2 : round(250 * onset_s) + 110]
        part[:] = part[0] + np.random.default_rng(0).normal(0, 0.005, part.shape)
    assert only(watch(gain * samples), "asystole").cleared_s is None


@pytest.mark.parametrize("fs", [250, 1000])
def test_pacing_spikes_are_beats_only_while_they_capture(fs):
    samples = ecg_of(60, Episode("asystole", 30), qrs="paced", fs=fs).samples.copy()
    paced = ecg_of(60, qrs="paced", fs=fs)
    samples[np.rint(paced.beats.qrs_onset_s * fs).astype(int)] += 5
    run = watch(samples, fs)
    partners(run, paced, end_s=29.5)
    assert (round(only(run, "asystole").raised_s), only(run, "asystole").cleared_s) == (34, None)


def test_breathing_does_not_hide_asystole():
    assert only(watch(ecg_of(90, Episode("asystole", 30), wander_mv=2).samples), "asystole").cleared_s is None


def test_a_dead_lead_does_not_veto_vf():
    samples = ecg_of(60, Episode("vf", 40), leads=2).samples.copy()
    samples[6000:, 1] = np.random.default_rng(0).normal(samples[6000, 1], 0.005, 9000)
    run = watch(samples)
    assert only(run, "vf").raised_s < 46
    assert "asystole" not in kinds(run)


@pytest.mark.parametrize(("kind", "bpm"), [("brady", 30), ("tachy", 170)])
def test_single_lost_samples_do_not_stop_the_rate_alarms(kind, bpm):
    samples = ecg_of(40, hr_bpm=bpm).samples.copy()
    samples[::200] = np.nan
    assert kinds(watch(samples)) == {kind}


@pytest.mark.parametrize("kind", ["vt", "vf"])
def test_repeated_short_gaps_do_not_hide_a_lethal_rhythm(kind):
    gaps = [Episode("lead_off", start, start + 0.25) for start in range(21, 60, 2)]
    assert only(watch(ecg_of(60, Episode(kind, 30), *gaps).samples), kind).raised_s < 38


def test_a_gap_between_every_two_beats_is_an_alarm():
    gaps = [Episode("lead_off", time_s + 0.7, time_s + 1.1) for time_s in ecg_of(80, hr_bpm=40).beats.time_s[15:]]
    assert only(watch(ecg_of(80, *gaps, hr_bpm=40).samples), "noise").cleared_s is None


@pytest.mark.parametrize("kind", ["vt", "vf", "asystole"])
@pytest.mark.parametrize("lead", [0, 1])
def test_a_normal_rhythm_in_the_other_lead_vetoes(kind, lead):
    samples = ecg_of(60, leads=2).samples.copy()
    samples[7500:11000, lead] = ecg_of(60, Episode(kind, 25), leads=2).samples[7500:11000, lead]
    assert not kinds(watch(samples)) & LETHAL


@pytest.mark.parametrize(("kind", "bpm"), [("brady", 35), ("tachy", 155)])
def test_a_rate_beyond_its_limit_is_one_alarm(kind, bpm):
    run = watch(ecg_of(120, Episode("rate", 30, 80, bpm), qtc_ms=380, hrv=0).samples)
    assert kinds(run) == {kind}
    assert 35 < only(run, kind).raised_s < 41
    assert 80 < only(run, kind).cleared_s < 95


def test_a_rate_that_hovers_at_its_limit_does_not_chatter():
    assert only(watch(ecg_of(300, hr_bpm=140.5, qtc_ms=380).samples), "tachy")


@pytest.mark.parametrize("bpm", [40, 120])
def test_the_shown_rate_follows_a_step_within_10_s(bpm):
    monitor = Monitor(250)
    monitor.push(ecg_of(40, Episode("rate", 30, value=bpm), hr_bpm=80, hrv=0).samples)
    assert monitor.status().hr_bpm == pytest.approx(bpm, abs=2)


@pytest.mark.parametrize(
    ("kind", "reason"), [("asystole", "asystole"), ("vf", "fibrillation"), ("lead_off", "leads off")]
)
def test_the_shown_rate_is_never_stale(kind, reason):
    monitor = Monitor(250)
    monitor.push(ecg_of(36, Episode(kind, 30)).samples)
    assert (monitor.status().hr_bpm, monitor.status().hr_reason) == (None, reason)


@pytest.mark.parametrize("kind", ["vt", "vf", "asystole"])
def test_a_gap_never_clears_a_patient_alarm(kind):
    run = watch(ecg_of(120, Episode(kind, 30), Episode("lead_off", 45, 90)).samples)
    assert only(run, kind).cleared_s is None


def test_a_gap_never_counts_as_a_pause():
    gaps = [Episode("lead_off", start, start + 2.9) for start in range(20, 80, 5)]
    assert kinds(watch(ecg_of(90, *gaps, hr_bpm=55).samples)) == {"lead_off"}


def test_technical_alarms_escalate_on_time():
    monitor = Monitor(250)
    events = monitor.push(ecg_of(160, Episode("lead_off", 20, 40), Episode("noise", 60, 140, 2.0)).samples)
    for kind, priorities, after_s in (("lead_off", ["medium", "high"], 10), ("noise", ["low", "medium"], 60)):
        raised, escalated, cleared = (event for event in events if isinstance(event, Alarm) and event.kind == kind)
        assert [raised.priority, escalated.priority] == priorities
        assert escalated.time_s - raised.time_s == pytest.approx(after_s, abs=0.005)
        assert (raised.id, cleared.phase, cleared.priority) == (cleared.id, "cleared", priorities[1])


def test_limits_change_without_a_restart():
    samples, monitor = ecg_of(60, hr_bpm=110).samples, Monitor(250)
    assert kinds(timeline(monitor, monitor.push(samples[:7500]))) == set()
    events = monitor.set_limits(tachy_bpm=100) + monitor.push(samples[7500:])
    assert only(timeline(monitor, events), "tachy").raised_s < 31
    (cleared,) = monitor.set_limits(off=["tachy"])
    assert cleared.detail.endswith("turned off")
    (again,) = monitor.set_limits(off=[])
    assert (again.kind, again.phase) == ("tachy", "raised")


def test_a_longer_run_can_be_asked_for():
    config = Config.from_dict({"limits": {"vt_beats": 10}})
    assert kinds(watch(ecg_of(50, Episode("vt", 30, 32.8, 150)).samples, config=config)) == {"nsvt"}
