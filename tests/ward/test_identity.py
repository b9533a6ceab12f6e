"""Who is in a bed, case by case. test_stays.py mixes these at random."""

import os
import shutil
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from qtvlive.config import Limits
from qtvlive.errors import InputError
from qtvlive.sources.demo import Episode
from qtvlive.store import layout
from qtvlive.store.journal import Journal
from qtvlive.store.opening import open_case
from qtvlive.store.recording import Recording
from qtvlive.store.stay import StoredStay
from qtvlive.stream import Notice
from qtvlive.ward import commands
from qtvlive.ward.handlers import obey
from qtvlive.ward.identity import Presence, strictest
from qtvlive.ward.retention import delete_old_stays
from tests.outputs.driving import alarm, beat
from tests.ward.disk import Disk
from tests.ward.rig import FS, ecg
from tests.ward.threadless import Threadless

SINUS, VF = ecg(10), ecg(20, Episode("vf", 5))[8 * FS :]
LEADS_OFF = np.full((400 * FS, 2), np.nan)


@pytest.fixture
def disk():
    with Disk() as disk:
        yield disk


@pytest.fixture
def rig(tmp_path, disk):
    """Patient A, with VT alarms off, a lax limit and a strict one, and a baseline."""
    rig = Threadless(tmp_path / "stays", configured=None).start()
    rig.do(commands.Admit("A"))
    rig.do(commands.SetLimits({"off": ["vt"], "tachy_bpm": 180, "brady_bpm": 50}))
    rig.do(commands.SetBaselineQtc(390))
    rig.play(SINUS)
    yield rig
    rig.kill()


def restart(rig, after_s=2, meanwhile=lambda: None):
    rig.kill()
    meanwhile()
    rig.now += after_s
    rig.start()


def stays(rig):
    """Each one's patient, whether it is open, and the patient of each recording that has samples."""
    found = []
    for stay in map(StoredStay, filter(layout.is_stay, layout.stays_at(rig.folder))):
        recorded = [each.patient for each in map(Recording, stay.recordings()) if each.end_s > each.start_s]
        found += [(stay.patient, stay.is_open, recorded)] * bool(recorded)
    return found


def assert_asks(rig, why):
    """With every alarm on, and with no ID in any output."""
    heard, values = len(rig.receiver.heard), len(rig.receiver.values_of)
    rig.play(VF)
    view = rig.bed.view
    assert (view.patient, view.standby, view.config.limits.off, view.config.limits.tachy_bpm) == (None, False, (), 140)
    assert why in view.confirm_patient
    assert {"vf", "identity"} <= set(rig.kinds())
    assert [(each.patient, each.state) for each in rig.receiver.of("Who is this patient?")][-1] == (None, "active")
    assert {*(each.patient for each in rig.receiver.heard[heard:]), *rig.receiver.values_of[values:]} == {None}
    assert Recording(rig.recorder._writer.folder).patient is None


def test_a_kill_and_a_restart_raise_no_doubt(rig):
    restart(rig, 200)
    rig.play(SINUS)
    assert (rig.bed.view.patient, rig.bed.view.config.limits.off, rig.kinds()) == ("A", ("vt",), [])


@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_an_admission_that_the_disk_refused_is_asked_about_after_a_restart(rig, disk, fault):
    disk.fail(fault, rig.folder)
    rig.do(commands.Admit("B"))
    restart(rig, meanwhile=disk.mend)
    assert_asks(rig, "admission")
    assert rig.bed.view.config.limits.brady_bpm == 50
    with pytest.raises(InputError, match="give the patient's ID"):
        rig.do(commands.Confirm())  # "the same patient" would be B to the nurse, and A to the monitor
    assert rig.do(commands.Admit("B")).startswith("New patient: B, since")
    assert (stays(rig), rig.kinds()) == ([("A", False, ["A"]), ("B", True, ["B"])], ["vf"])
    assert rig.receiver.of("V_FIB")[-1][1::2] == ("B", "update")
    restart(rig)
    assert (rig.bed.view.patient, rig.bed.view.config.limits) == ("B", Limits())


def test_the_seal_alone_tells_of_a_refused_admission(rig, disk):
    disk.fail("full", rig.folder)
    rig.do(commands.Admit("B"))
    disk.mend()
    layout.state_file(rig.folder, "bed", "occupant.json").unlink()
    restart(rig, meanwhile=lambda: shutil.rmtree(layout.folders_of(rig.folder, "bed")[-1]))
    assert_asks(rig, "a later admission or discharge was not stored")


def test_a_disk_that_is_still_read_only_proves_nothing(rig):
    with patch.object(os, "access", return_value=False):
        restart(rig)
    assert_asks(rig, "the disk cannot be written")


@pytest.mark.parametrize("after", [commands.Mark(), commands.Discharge()])
@pytest.mark.parametrize("has_state", [True, False])
def test_a_bed_whose_newest_stay_is_gone_is_monitored(rig, after, has_state):
    rig.do(after)
    rig.do(commands.Admit("C"))
    folder = rig.bed.register.newest.folder.parent
    if not has_state:
        layout.state_file(rig.folder, "bed", "occupant.json").unlink()
    restart(rig, meanwhile=lambda: shutil.rmtree(folder))
    assert_asks(rig, "missing")


def test_a_record_folder_that_is_gone_does_not_bring_back_the_configured_patient(tmp_path):
    rig = Threadless(tmp_path / "stays", configured="long gone").start()
    rig.do(commands.Admit("C"))
    restart(rig, meanwhile=lambda: shutil.rmtree(rig.folder))
    assert_asks(rig, "is missing from")
    rig.kill()


@pytest.mark.parametrize("at", [0, 12, -8, -1], ids=["brace", "kind", "value", "line feed"])
def test_one_damaged_byte_of_a_discharge_is_named(rig, at):
    rig.do(commands.Discharge())
    journal = rig.bed.register.newest.folder / layout.JOURNAL
    data = bytearray(journal.read_bytes())
    start = data.index(b'{"entry":"discharged"')
    data[(start if at >= 0 else data.index(b"\n", start) + 1) + at] = ord("x")
    restart(rig, meanwhile=lambda: journal.write_bytes(data))
    assert_asks(rig, f"{journal} is damaged")


def test_damage_that_a_person_has_answered_for_is_not_asked_about_again(rig):
    journal = rig.bed.register.newest.folder / layout.JOURNAL
    restart(rig, meanwhile=lambda: journal.write_bytes(journal.read_bytes().replace(b'"note"', b"'note'", 1)))
    assert_asks(rig, "damaged, in 1 line(s)")
    rig.do(commands.Confirm())
    restart(rig)
    assert (rig.bed.view.patient, rig.bed.view.confirm_patient) == ("A", None)


def test_standby_is_kept_only_because_a_person_chose_it(rig):
    rig.do(commands.Discharge())
    restart(rig, 73 * 3600)
    assert rig.bed.view.standby
    values = len(rig.receiver.values_of)
    rig.play(ecg(30))
    assert [(each.patient, each.state) for each in rig.receiver.of("Heartbeat in standby")] == [(None, "active")]
    assert len(rig.receiver.values_of) == values


def swap(rig, **source):
    rig.source = replace(rig.source, **source)
    rig.reconnect()


BREAKS = {
    "no data for 73:00:": lambda rig: rig.unplug_for(73 * 3600) or rig.play(SINUS),
    "no data for 0:06:40": lambda rig: restart(rig, 400),
    "no ECG for 0:05:": lambda rig: rig.play(LEADS_OFF),
    "no ECG for 0:06:": lambda rig: rig.play(LEADS_OFF[: 200 * FS]) or restart(rig, 200),
    "the clock has been set back": lambda rig: restart(rig, -4000),
    "the source has changed from rig to other": lambda rig: swap(rig, name="other"),
    "rig is now another device": lambda rig: swap(rig, device="1") or swap(rig, device="2"),
    "another sender's": lambda rig: rig.bed.notice(Notice("confirm_patient", True, "another sender's"), "source"),
}


@pytest.mark.parametrize("why", BREAKS)
def test_after_a_break_it_asks_and_a_confirmation_joins_the_stretch_to_the_stay(rig, why):
    BREAKS[why](rig)
    rig.save()
    assert_asks(rig, why)
    rig.do(commands.Mark("in doubt"))
    assert rig.do(commands.Confirm()) == "Confirmed: the same patient, A"
    rig.play(VF)
    assert len({each.episode for each in rig.receiver.of("V_FIB")}) == 1
    assert rig.receiver.of("V_FIB")[-1].patient == rig.receiver.values_of[-1] == "A"
    for _ in ("now", "after a restart"):
        view = rig.bed.view
        assert (view.patient, view.config.limits.off, view.confirm_patient) == ("A", ("vt",), None)
        assert view.values.status.baseline.qtc_ms == 390
        titles = [entry.title for entry in view.history.entries()]
        assert titles.index("Mark: in doubt") < titles.index("New patient: A")
        assert stays(rig) == [("A", True, ["A", "A"])]
        restart(rig)
    assert "vf" in [alarm.kind for alarm in open_case(rig.bed.register.newest.folder).alarms]


HUM = 1.5 * np.sin(2 * np.pi * 50 * np.arange(170 * FS) / FS)[:, None] + np.random.default_rng(0).normal(
    0, 0.05, (170 * FS, 2)
)
HALVES = {
    "no data": lambda rig: rig.unplug_for(170),
    "leads off": lambda rig: rig.play(LEADS_OFF[: 170 * FS]),
    "hum": lambda rig: rig.play(HUM),
}


@pytest.mark.parametrize("between", [restart, Threadless.reconnect, lambda rig: rig.play(SINUS[: 3 * FS])])
@pytest.mark.parametrize(("first", "second"), [("leads off", "no data"), ("leads off", "leads off"), ("hum", "hum")])
def test_a_long_gap_is_one_whatever_it_is_made_of(rig, first, between, second):
    HALVES[first](rig)
    between(rig)
    assert rig.bed.view.patient == "A"
    HALVES[second](rig)
    rig.play(SINUS)
    assert_asks(rig, "no ECG for 0:05:")


def test_an_unplugging_and_then_loose_leads_are_one_gap(rig):
    rig.unplug_for(170)
    HALVES["leads off"](rig)
    assert_asks(rig, "no ECG for 0:05:")


@pytest.mark.parametrize("rhythm", ["asystole", "vf"])
def test_a_long_arrest_is_no_gap(rig, rhythm):
    rig.play(ecg(400, Episode(rhythm, 10)))
    assert (rig.bed.view.patient, rig.kinds()[0]) == ("A", rhythm)


def test_a_persons_word_about_a_patient_who_is_away_holds_for_hours_and_not_for_days(rig):
    for seconds, patient in ((3 * 3600, "A"), (73 * 3600, None)):
        rig.play(LEADS_OFF)
        rig.do(commands.Confirm())
        rig.play(LEADS_OFF)
        restart(rig)
        rig.unplug_for(seconds)
        rig.play(SINUS)
        assert rig.bed.view.patient == patient


def test_a_source_that_is_swapped_and_swapped_back_gives_the_patient_nothing_of_the_neighbour(rig):
    swap(rig, name="neighbour")
    rig.play(VF)
    swap(rig, name="rig")
    rig.play(SINUS)
    assert "Ventricular fibrillation" in rig.do(commands.Confirm())
    assert {each.patient for each in rig.receiver.of("V_FIB")} == {None}
    restart(rig)
    assert (stays(rig), rig.bed.view.patient, rig.kinds()) == (
        [("A", True, ["A", "A"]), (None, False, [None])],
        "A",
        [],
    )


def test_the_question_is_one_alarm_through_a_reload(rig):
    swap(rig, name="other")
    rig.reconnect()
    assert [each.phase for each in rig.receiver.of("Who is this")] == ["start"]


def test_a_break_of_under_five_minutes_or_before_the_first_ecg_raises_no_doubt(rig):
    rig.unplug_for(290)
    rig.play(SINUS)
    assert rig.bed.view.patient == "A"
    rig.play(LEADS_OFF[: 5 * FS])
    rig.do(commands.Admit("B"))
    rig.play(LEADS_OFF)
    rig.unplug_for(3600)
    swap(rig, name="other")
    rig.play(SINUS)
    assert (rig.bed.view.patient, rig.kinds()) == ("B", [])


def test_an_ecg_that_broke_off_in_doubt_goes_to_a_new_patient_only_if_a_person_says_so(rig):
    for command, owner in ((commands.Admit("B"), None), (commands.Confirm("C"), "C")):
        rig.unplug_for(400)
        rig.play(SINUS)
        rig.play(LEADS_OFF[: 20 * FS])
        rig.play(SINUS)
        assert ("keeps no ID" in rig.do(command)) == (owner is None)
        rig.play(SINUS)
    assert stays(rig) == [("A", False, ["A"]), (None, False, [None]), ("B", False, ["B"]), ("C", True, ["C"])]


def test_admitting_the_last_patient_in_doubt_goes_on_with_their_stay(rig):
    restart(rig, 400)
    rig.play(SINUS)
    rig.do(commands.SetLimits({"vt_bpm": 120}))
    rig.do(commands.Dose("sotalol"))
    restart(rig)
    rig.do(commands.Admit("A"))
    view = rig.bed.view
    assert (view.config.limits.vt_bpm, view.config.limits.tachy_bpm, view.values.status.dose.text) == (
        120,
        180,
        "sotalol",
    )
    assert stays(rig) == [("A", True, ["A", "A"])]


def test_the_last_patients_unseen_alarm_stays_in_sight_in_doubt_and_never_becomes_the_next_ones(rig):
    rig.play(VF)
    restart(rig, 400)
    rig.play(SINUS)
    assert rig.kinds() == ["vf", "identity"]
    assert "now cleared: Ventricular fibrillation" in rig.do(commands.Admit("B"))
    assert {each.patient for each in rig.receiver.of("V_FIB")} == {"A"}
    restart(rig)
    assert (rig.receiver.on(), [each for each in rig.bed.view.history.entries() if each.title.startswith("Ventr")]) == (
        {},
        [],
    )


def test_an_unseen_alarm_keeps_its_start_and_length_over_a_restart(rig):
    def standing():
        (alarm,) = (each.alarm for each in rig.bed.view.alarms if each.alarm.kind == "asystole")
        (entry,) = (each for each in rig.bed.view.history.entries() if each.title == "Asystole")
        return alarm.raised_s - alarm.began_s, alarm.value, alarm.limit, alarm.lasted_s, entry.lasted_s

    rig.play(ecg(30, Episode("asystole", 15, 21)))
    before = standing()
    restart(rig, 10)
    assert before == pytest.approx((4.4, 6.5, 4, 6.5, 6.5), abs=0.5)
    assert standing() == pytest.approx(before)


def test_a_vf_that_the_receiver_missed_is_delivered_under_its_patient_and_whoever_admits_is_told(rig):
    rig.receiver_is_up, stay = False, rig.bed.register.newest.folder
    rig.play(VF)
    done, unseen, undelivered = rig.do(commands.Admit("B")).splitlines()
    assert (done, "fibrillation" in unseen, "fibrillation" in undelivered) == ("New patient: B", True, True)
    assert undelivered in [entry.get("text") for entry in StoredStay(stay).entries]
    restart(rig, 60)
    rig.receiver_is_up = True
    rig.save()
    heard = rig.receiver.of("V_FIB")
    assert ({each.patient for each in heard}, heard[0].state, rig.receiver.on()) == ({"A"}, "active", {})


def acknowledge(rig):
    rig.do(commands.Acknowledge(tuple(each.name for each in rig.bed.view.alarms)))


@pytest.mark.parametrize("interruption", [restart, Threadless.reconnect])
def test_an_acknowledged_vf_that_does_not_come_back_after_an_interruption_goes_by_itself(rig, interruption):
    rig.play(VF)
    acknowledge(rig)
    interruption(rig)
    assert [each.sounding for each in rig.bed.view.shown_alarms] == [False]
    rig.play(ecg(65))
    assert (rig.kinds(), rig.receiver.on()) == ([], {})


@pytest.mark.parametrize("how", ["unseen", "acknowledged", "not latching"])
@pytest.mark.parametrize("interruption", [restart, Threadless.reconnect, lambda rig: rig.stop() or rig.start()])
def test_a_vf_is_one_alarm_through_a_restart_or_a_reload_and_is_ended(rig, interruption, how):
    rig.latches = how != "not latching"
    restart(rig)
    rig.play(VF)
    if how == "acknowledged":
        acknowledge(rig)
    interruption(rig)
    assert [each.state for each in rig.receiver.of("V_FIB")][-1] == "latched"
    rig.play(VF)
    assert [each.state for each in rig.receiver.of("V_FIB")][-1] == "active"
    rig.play(ecg(70))
    if rig.latches:
        acknowledge(rig)
    heard = rig.receiver.of("V_FIB")
    assert [each.state == "inactive" for each in heard] == [False] * (len(heard) - 1) + [True]
    assert (len({each.episode for each in heard}), set(rig.receiver.on())) == (1, set(rig.alarms()))


def test_the_limits_in_doubt_are_the_strictest_and_only_an_advisory_stays_off():
    configured = Limits(vt_bpm=120, tachy_bpm=70, off=("vt", "noise", "pre_vt_drift"), paced=True)
    old = Limits(asystole_s=3, brady_bpm=90, on=("svt",), off=("brady", "ectopy_surge"))
    expected = Limits(asystole_s=3, tachy_bpm=70, brady_bpm=69, on=("svt",), off=("pre_vt_drift",))
    assert strictest(configured, old.to_dict()) == expected


def as_the_last_release_left_it(rig, more=b""):
    """With no seal and no state folder."""
    rig.kill()
    shutil.rmtree(layout.state_file(rig.folder, "bed", "any").parent)
    for journal in rig.folder.glob("*/stay/stay.jsonl"):
        journal.with_name(layout.SEAL).unlink(missing_ok=True)
        journal.write_bytes(journal.read_bytes().replace(b',"seals":true', b""))
    with (rig.bed.register.newest.folder / layout.JOURNAL).open("ab") as file:
        file.write(more)


def test_a_stay_of_the_last_release_goes_on_and_is_sealed_from_then(rig):
    as_the_last_release_left_it(rig)
    rig.start()
    assert (rig.bed.view.patient, (rig.bed.register.newest.folder / layout.SEAL).exists()) == ("A", True)


def test_the_last_release_is_not_believed_over_a_later_empty_folder(rig):
    as_the_last_release_left_it(rig)
    layout.next_folder(rig.folder, "bed", 0).joinpath(layout.STAY).mkdir()
    assert_asks(rig.start(), "is empty or damaged")


def test_the_last_release_is_not_in_standby_unless_somebody_discharged(rig):
    rig.do(commands.Admit("C"))
    as_the_last_release_left_it(rig)
    shutil.rmtree(rig.bed.register.newest.folder.parent)
    assert_asks(rig.start(), "its stay is missing")


def test_a_question_that_the_last_release_left_open_is_asked_with_no_id(rig):
    settings = StoredStay(rig.bed.register.newest.folder).newest["settings"]
    as_the_last_release_left_it(rig, layout.json_line(settings | {"doubt": "no data for 1:00:00"}))
    assert_asks(rig.start(), "no data for 1:00:00")


def test_damage_after_the_sealed_part_is_named_too(rig):
    rig.kill()
    with (rig.bed.register.newest.folder / layout.JOURNAL).open("ab") as file:
        file.write(b"junk\n")
    assert_asks(rig.start(), "is damaged")


def test_a_damaged_journal_never_passes_for_an_edit_of_the_configured_patient(rig):
    rig.configured = "long gone"
    journal = rig.bed.register.newest.folder / layout.JOURNAL
    restart(rig, meanwhile=lambda: journal.write_bytes(journal.read_bytes().replace(b"configured", b"configure#")))
    assert_asks(rig, "is damaged")


def test_the_id_of_a_patient_is_not_given_to_a_simulator_nor_the_reverse(rig):
    swap(rig, simulator=True)
    assert (rig.bed.view.patient, "test data" in rig.bed.view.confirm_patient) == (None, True)


def test_beats_that_are_found_in_noise_are_no_sign_of_the_patient():
    presence, noise = Presence(0.0), alarm("noise")
    presence.look(1, 1.0, [beat(1.0)] * 5)
    presence.follow(noise)
    presence.look(400, 401.0, [beat(400.0)] * 5)
    assert presence.doubt(401.0, "no ECG")
    presence.follow(alarm("noise", cleared_s=402.0))
    presence.look(1, 402.0, [beat(402.0)] * 5)
    assert presence.doubt(402.0, "no ECG") is None


def test_a_confirmation_that_a_crash_cut_short_is_asked_for_again(rig):
    restart(rig, 400)
    rig.play(SINUS)
    rig.do(commands.Mark("once"))
    with patch.object(Journal, "describe", side_effect=OSError):
        rig.do(commands.Confirm())
        rig.kill()
    assert_asks(rig.start(), "admission")
    rig.do(commands.Confirm("A"))
    restart(rig)
    assert (rig.bed.view.patient, [each[0] for each in stays(rig) if each[1]]) == ("A", ["A"])


def test_joining_is_tried_again_after_a_disk_fault_without_doubling_anything(rig):
    restart(rig, 400)
    rig.play(SINUS)
    rig.do(commands.Mark("once"))
    with patch.object(Journal, "describe", side_effect=OSError):
        rig.do(commands.Confirm())
    assert rig.save()
    texts = [entry.get("text") for entry in StoredStay(rig.bed.register.newest.folder).entries]
    assert (texts.count("Mark: once"), stays(rig)) == (1, [("A", True, ["A", "A"])])


def test_a_confirmation_without_a_device_outlasts_a_restart(rig):
    rig.kill()
    rig.now += 400
    rig.start(has_device=False).do(commands.Confirm())
    restart(rig)
    assert (rig.bed.view.patient, rig.kinds()) == ("A", [])


def test_a_crash_just_after_an_admission_leaves_the_last_stay_closed(rig):
    obey(rig.bed, commands.Admit("B"), "nurse")  # which only the recorder has begun to write
    rig.kill()
    assert stays(rig) == [("A", False, ["A"])]


def test_retention_keeps_the_stay_that_tells_of_a_standby(rig):
    for name in ("other", "rig"):
        swap(rig, name=name)
        rig.play(SINUS)
    rig.do(commands.Confirm())
    rig.do(commands.Discharge())
    assert list(delete_old_stays(rig.folder, 2e9))
    restart(rig)
    assert rig.bed.view.standby


def test_a_restart_does_not_wait_for_the_trends_and_has_them_once_they_are_asked_for(rig):
    rig.play(ecg(60))
    with patch("qtvlive.store.past.stored_windows", side_effect=AssertionError):
        restart(rig, 400)
        rig.reconnect()
        rig.play(ecg(20))
        rig.do(commands.Confirm())
    history = rig.bed.view.history
    history.recall().result()
    assert np.sort(history.trends(-1000)[0]) == pytest.approx([*range(-460, -399, 10), 10, 20], abs=1)
