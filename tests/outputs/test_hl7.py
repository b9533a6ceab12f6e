import asyncio
import re
import ssl
import threading
import time
from itertools import pairwise

import hl7.mllp
import pytest

from qtvlive.alarms.kinds import KINDS
from qtvlive.errors import InputError
from qtvlive.events import LeadValues, Window
from qtvlive.outputs.base import Tick
from qtvlive.outputs.hl7 import outbox, sender
from qtvlive.outputs.hl7.output import REPEAT_S, Hl7Output
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.sources.demo import Episode
from qtvlive.stream import Action
from tests.outputs.driving import AWKWARD_NAMES, PATIENCE_S, Driver, alarm, source_info, wait_until
from tests.outputs.mllp_receiver import ALARM, VALUES, Receiver, acknowledgement
from tests.ward.disk import Disk
from tests.ward.test_bed import Bedside

WINDOW = Window(10.0, pairs=300, age_s=1.0, qt_ms=391.6, qtc_ms=412.2, qtvi=-1.234, qrs_ms=90, reason="paced")


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def connect(receiver, monkeypatch):
    monkeypatch.setattr(sender, "FIRST_WAIT_S", 0.01)
    monkeypatch.setattr(sender, "LONGEST_WAIT_S", 0.05)
    monkeypatch.setattr(sender, "LAST_TRY_S", 0.01)
    drivers = []

    def connect(settings=None, path=None, **admission):
        table = {"host": "127.0.0.1", "port": receiver.port, "timeout_s": PATIENCE_S} | (settings or {})
        drivers.append(Driver(Hl7Output(Hl7Settings(**table), path), **admission))
        return drivers[-1]

    yield connect
    for driver in drivers:
        driver.output.let_go()


def arrived(receiver, message_type, count):
    wait_until(lambda: len(receiver.of_type(message_type)) >= count)
    return receiver.of_type(message_type)


def title_of(message):
    event = next(row for row in message.observations().values() if row[4].count(".") == 4)
    return event[5].rpartition("^")[2]


def test_values_are_a_valid_pcd_01_message_with_absent_ones_marked(receiver, connect):
    receiver.start()
    connect({"care_unit": "ICU", "patient_authority": "Ward^1.2.3^ISO"}).tick(71.6, WINDOW)
    (message,) = arrived(receiver, VALUES, 1)
    parsed = message.validated()
    assert (parsed.msh.msh_11.value, parsed.msh.msh_7.value) == ("P", "20270115080000.000+0000")
    assert (message.field("PID", 3), message.field("PV1", 3)) == ("P1^^^Ward&1.2.3&ISO^PI", "ICU^^bed1")
    found = message.observations()
    rate = found["MDC_ECG_HEART_RATE"]
    assert (rate[3], rate[5], rate[6]) == ("147842^MDC_ECG_HEART_RATE^MDC", "72", "264864^MDC_DIM_BEAT_PER_MIN^MDC")
    assert [found[name][5] for name in ("MDC_ECG_TIME_PD_QT_GL", "MDC_ECG_TIME_PD_QTc", "qtvi")] == [
        "392",
        "412",
        "-1.23",
    ]
    assert [found["qtrr_nn"][number] for number in (5, 8, 11)] == ["", "NAV", "X"]
    assert "NTE|1||paced" in message.text
    assert "TEST" not in message.text


def test_the_heartbeat_comes_within_every_ten_seconds_and_never_repeats_a_stale_value(receiver, connect):
    receiver.start()
    driver = connect({"values_every_s": 10})
    driver.tick(72, WINDOW)
    for _ in range(75):
        driver.tick(stale="no data", after_s=0.55)
    first, *later = arrived(receiver, VALUES, 5)
    times = [float(message.field("MSH", 7)[12:18]) for message in (first, *later)]
    assert all(9 < after - before <= 10 for before, after in pairwise(times))
    assert {(row[5], row[11]) for message in later for row in message.observations().values()} == {("", "X")}
    assert "no data" in later[0].text


def test_it_is_idle_only_until_values_or_a_repeat_are_due(receiver, connect):
    receiver.start()
    driver = connect({"values_every_s": 10})
    driver.announce(alarm("vf"))
    began = driver.stamp.monotonic
    driver.tick()
    assert began + 9 < driver.output.idle_until < began + 10
    arrived(receiver, VALUES, 1)
    driver.tick(after_s=REPEAT_S - 1)
    assert driver.output.idle_until == began + REPEAT_S


def test_indices_of_old_beats_are_absent_though_there_is_a_rate(receiver, connect):
    receiver.start()
    connect().tick(150, WINDOW._replace(age_s=90.0))
    found = arrived(receiver, VALUES, 1)[0].observations()
    assert (found["MDC_ECG_HEART_RATE"][5], found["MDC_ECG_TIME_PD_QTc"][5]) == ("150", "")


def test_variability_is_absent_in_atrial_fibrillation_and_qtc_is_not(receiver, connect):
    receiver.start()
    connect().tick(90, WINDOW._replace(af_burden=60.0))
    (message,) = arrived(receiver, VALUES, 1)
    found = message.observations()
    assert (found["qtvi"][5], found["MDC_ECG_TIME_PD_QTc"][5], "atrial fibrillation" in message.text) == (
        "",
        "412",
        True,
    )


def test_st_goes_out_for_each_lead_under_its_own_code_or_with_why_it_has_none(receiver, connect):
    receiver.start()
    leads = LeadValues(10, "aVF", 1, -120.4, -104.0), LeadValues(10, "a|b", 2, why_no_st="noise")
    connect().tick(70, WINDOW._replace(st_change_uv=-104.0, leads=leads))
    (message,) = arrived(receiver, VALUES, 1)
    found, level = message.observations(), message.observations()["MDC_ECG_AMPL_ST_AVF"]
    assert message.validated()
    assert (level[3][:6], level[5], level[6]) == ("131904", "-120", "266419^MDC_DIM_MICRO_VOLT^MDC")
    assert [found[name][5] for name in ("st_change_uv", "st_change_uv_1", "st_uv_2")] == ["-104", "-104", ""]
    assert "NTE|1||noise" in message.text


@pytest.mark.parametrize(("share", "count"), [(0.0, 0), (60.0, 1)])
def test_an_index_of_an_unsure_qt_says_so(receiver, connect, share, count):
    receiver.start()
    connect().tick(70, WINDOW._replace(unsure_share=share))
    after_qtvi = arrived(receiver, VALUES, 1)[0].text.partition("|qtvi^")[2].split("\r")[1]
    assert after_qtvi.count("NTE|1||unsure") == count


def test_in_vt_only_the_heart_rate_is_sent_as_on_the_screen(receiver, connect):
    receiver.start()
    bed = Bedside(Episode("vt", 100))
    bed.play(99)
    connect().output.handle([each for each in bed.sent if isinstance(each, Tick)][-1])
    assert arrived(receiver, VALUES, 1)[0].observations()["qtvi"][5]
    bed.play(9)
    assert (bed.shown, bed.watch.view.window.qtvi) == (["vt"], None)
    connect().output.handle([each for each in bed.sent if isinstance(each, Tick)][-1])
    message = arrived(receiver, VALUES, 2)[1]
    assert [name for name, row in message.observations().items() if row[5]] == ["MDC_ECG_HEART_RATE"]
    assert "NTE|1||in VT" in message.text


def test_an_alarm_is_followed_from_start_to_end(receiver, connect):
    receiver.start()
    driver, vf = connect(), alarm("vf", detail="5 Hz")
    driver.announce(vf)
    driver.announce(vf, hidden=True)  # the screen's business
    driver.announce(vf, silenced=True)
    driver.announce(vf, acknowledged=True, silenced=True)
    driver.announce(vf, acknowledged=True)
    driver.announce(alarm("vf", cleared_s=9.0), "latched")
    driver.announce(alarm("vf", cleared_s=9.0), "inactive")
    messages = arrived(receiver, ALARM, 6)
    assert [
        tuple(map(each.facet, ("EVENT_PHASE", "ALARM_STATE", "ALARM_INACTIVATION_STATE"))) for each in messages
    ] == [
        ("start", "active", "enabled"),
        ("update", "active", "audio-paused"),
        ("update", "active", "audio-paused~alert-acknowledged"),
        ("update", "active", "alert-acknowledged"),
        ("update", "latched", "enabled"),
        ("reset", "inactive", "enabled"),
    ]
    first = messages[0]
    first.validated()
    assert first.field("OBR", 4) == "196616^MDC_EVT_ALARM^MDC"
    assert first.observations()["MDC_EVT_ECG_V_FIB"][5] == "Ventricular fibrillation: 5 Hz"
    assert [row[4] for row in first.observations().values()][3:] == [f"1.1.1.1.{facet}" for facet in range(1, 8)]
    assert (first.facet("ALARM_PRIORITY"), first.facet("ALERT_TYPE")) == ("PH", "SP")
    assert {each.field("OBR", 29) for each in messages[1:]} == {f"^{first.id}&qtvlive"}


def test_an_escalation_that_ends_an_acknowledgement_is_two_changes(receiver, connect):
    receiver.start()
    driver = connect()
    driver.announce(alarm("lead_off"), acknowledged=True)
    driver.announce(alarm("lead_off", priority="high"))
    facets = ("EVENT_PHASE", "ALARM_PRIORITY", "ALARM_INACTIVATION_STATE")
    assert [tuple(map(each.facet, facets)) for each in arrived(receiver, ALARM, 3)[1:]] == [
        ("escalate", "PH", "alert-acknowledged"),
        ("update", "PH", "enabled"),
    ]


def test_every_message_names_its_containers_and_the_equipment_of_its_bed(receiver, connect):
    receiver.start()
    for number, (bed, patient) in enumerate([("bed1", "P1"), ("bed1", "P2"), ("bed2", "P1")], 1):
        driver = connect(bed=bed, patient=patient)
        driver.announce(alarm("vf"))
        driver.tick()
        arrived(receiver, VALUES, number)
    equipment = []
    for message in receiver.accepted:
        message.validated()
        rows = list(message.observations().values())
        assert [(row[2], row[3].split("^")[0], row[4], row[5], row[11]) for row in rows[:3]] == [
            ("", "69965", "1.0.0.0", "", "X"),
            ("", "69798", "1.1.0.0", "", "X"),
            ("", "69799", "1.1.1.0", "", "X"),
        ]
        assert [int(row[1]) for row in rows] == list(range(1, len(rows) + 1))
        assert re.fullmatch(r"([0-9a-f-]{36})\^\^\1\^UUID", rows[0][18])
        assert message.type == VALUES or rows[3][18] == rows[0][18]
        equipment.append(rows[0][18])
    assert equipment == [equipment[0]] * 4 + [equipment[-1]] * 2
    assert equipment[0] != equipment[-1]


def test_the_pvc_rate_is_sent_once_under_its_standard_code(receiver, connect):
    receiver.start()
    connect().tick(72, WINDOW._replace(pvc_per_min=3.0))
    found = arrived(receiver, VALUES, 1)[0].observations()
    assert found["MDC_ECG_V_P_C_RATE"][3:6] == ["148066^MDC_ECG_V_P_C_RATE^MDC", "1.1.1.4", "3.0"]
    assert "pvc_per_min" not in found


@pytest.mark.parametrize(
    ("kind", "change", "limits"),
    [
        ("tachy", {}, "40-140"),
        ("brady", {"brady_bpm": 47.5}, "47.5-140"),
        ("brady", {"brady_bpm": 999}, "40-140"),
        ("brady", {"off": ["tachy"]}, ">40"),
        ("tachy", {"off": ["brady"]}, "<140"),
        ("qtc_high", {"qtc_high_ms": 480}, "<480"),
    ],
)
def test_a_high_or_low_alarm_and_its_value_carry_the_present_limits(receiver, connect, kind, change, limits):
    receiver.start()
    driver, value = connect(), "MDC_ECG_TIME_PD_QTc" if kind == "qtc_high" else "MDC_ECG_HEART_RATE"
    driver.give(Action("set_limits", change))
    driver.announce(alarm(kind))
    driver.tick(72, WINDOW)
    arrived(receiver, VALUES, 1)
    assert [each.observations()[value][7] for each in receiver.accepted] == [limits] * 2


def test_a_technical_alarm_escalates_and_is_repeated_while_it_lasts(receiver, connect):
    receiver.start()
    driver = connect()
    driver.announce(alarm("lead_off"))
    driver.announce(alarm("lead_off", priority="high"))
    wait_until(lambda: driver.tick(after_s=REPEAT_S) or len(receiver.of_type(ALARM)) >= 3)
    messages = receiver.of_type(ALARM)[:3]
    messages[1].validated()
    told = [(each.facet("EVENT_PHASE"), each.facet("ALARM_PRIORITY"), each.facet("ALERT_TYPE")) for each in messages]
    assert told == [("start", "PM", "ST"), ("escalate", "PH", "ST"), ("continue", "PH", "ST")]
    assert messages[0].observations()["MDC_EVT_ALARM"][5].startswith("196880^MDC_EVT_LEAD_OFF^MDC")


def test_every_kind_gets_a_start_and_an_end_even_if_it_came_and_went_at_once(receiver, connect):
    receiver.start()
    driver = connect()
    for number, kind in enumerate(KINDS):
        driver.announce(alarm(kind, number, cleared_s=2.0), "inactive")
    messages = arrived(receiver, ALARM, 2 * len(KINDS))
    for kind in KINDS.values():
        assert [each.facet("EVENT_PHASE") for each in messages if title_of(each) == kind.title] == ["start", "end"]
    assert len({each.id for each in messages}) == len(messages)


@pytest.mark.parametrize(("is_kept", "state"), [(True, "latched"), (False, "inactive")])
def test_stopping_ends_every_alarm_but_a_grave_one_that_a_next_run_will_end(
    receiver, connect, tmp_path, is_kept, state
):
    receiver.start()
    driver = connect(path=tmp_path / "outbox" if is_kept else None)
    driver.announce(alarm("asystole", 1))
    driver.announce(alarm("noise", 2))
    driver.output.close()
    driver.output.finish()
    assert "monitoring stopped" in arrived(receiver, VALUES, 1)[0].text
    heard = receiver.picture()
    assert [heard.of(code)[-1].state for code in ("ASYSTOLE", "NOISY")] == [state, "inactive"]
    assert "its end was not seen, as the monitor stopped" in heard.of("ASYSTOLE")[-1].event


def killed(driver):
    wait_until(lambda: driver.output._outbox.keeping is None)
    driver.output._sender.close()
    driver.output._outbox.release()


def test_a_restart_ends_what_is_over_under_its_own_patient_and_goes_on_with_the_rest(receiver, connect, tmp_path):
    receiver.start()
    first = connect(path=tmp_path / "outbox", run="same")
    first.announce(alarm("vf", 1))
    first.announce(alarm("no_data", 2))
    arrived(receiver, ALARM, 2)
    killed(first)
    second = connect(path=tmp_path / "outbox", run="same", patient=None)
    second.announce(alarm("vf", 1, cleared_s=2.0), "latched", again=True)
    second.tick(72)
    wait_until(lambda: receiver.picture().on() == {"same-1": "latched"})
    second.tick(72, after_s=2 * REPEAT_S)
    arrived(receiver, VALUES, 2)
    heard = receiver.picture()
    assert ({each.patient for each in heard.heard}, set(heard.values_of)) == ({"P1"}, {None})
    assert "continue" not in [each.phase for each in heard.heard]  # which would assert that patient
    assert {each.observations().get("MDC_ECG_HEART_RATE", [""] * 6)[5] for each in receiver.of_type(ALARM)} == {""}


def test_what_waits_outlives_a_restart_and_a_disk_that_has_filled(receiver, connect, tmp_path):
    first = connect(path=tmp_path / "outbox")
    wait_until((tmp_path / "outbox").exists)
    with Disk() as disk:
        disk.fail("full", tmp_path)
        first.announce(alarm("vf", cleared_s=9.0), "inactive")
        assert first.output.undelivered() == ["Ventricular fibrillation"]
        killed(first)
    second = connect(path=tmp_path / "outbox", patient="P2")
    assert second.output.undelivered() == []
    receiver.start()
    arrived(receiver, ALARM, 2)
    assert [each[1::2] for each in receiver.picture().heard] == [("P1", "start"), ("P1", "end")]


def test_an_outbox_that_cannot_be_written_is_an_alarm_and_one_that_cannot_be_read_is_said(receiver, connect, tmp_path):
    receiver.start()
    (tmp_path / "outbox").write_text("{")
    with Disk() as disk:
        disk.fail("read-only", tmp_path)
        driver = connect(path=tmp_path / "outbox")
        assert "cannot read" in driver.remarks()
        driver.announce(alarm("vf"))
        arrived(receiver, ALARM, 1)
        wait_until(lambda: driver.tick(after_s=5) or "a restart would lose HL7's alarms" in driver.trouble("storage"))
    wait_until(lambda: driver.tick(after_s=5) or not driver.trouble("storage"))


def test_the_outbox_of_a_running_bed_is_nobody_elses(receiver, connect, tmp_path):
    receiver.start()
    first = connect(path=tmp_path / "outbox")
    first.announce(alarm("vf"))
    arrived(receiver, ALARM, 1)
    assert not Hl7Output(first.output._settings, tmp_path / "outbox").wind_up(pytest.fail)
    second = connect(path=tmp_path / "outbox")
    second.tick()
    arrived(receiver, VALUES, 1)
    assert ("another monitor has" in second.remarks(), len(receiver.picture().on())) == (True, 1)


def test_an_outbox_that_is_slow_to_read_is_not_overwritten_and_its_alarms_are_sent(
    receiver, connect, tmp_path, monkeypatch
):
    last = connect(path=tmp_path / "outbox")
    last.announce(alarm("vf"))
    assert last.output.let_go()
    release, load = threading.Event(), outbox.Outbox.load
    monkeypatch.setattr(outbox.Outbox, "load", lambda self: release.wait(PATIENCE_S) and load(self))
    receiver.start()
    driver = connect(path=tmp_path / "outbox")
    driver.announce(alarm("tachy", 2))
    arrived(receiver, ALARM, 1)
    release.set()
    wait_until(lambda: driver.tick(after_s=5) or KINDS["vf"].title in map(title_of, receiver.of_type(ALARM)))
    assert "has not answered in 0.5 s" in driver.remarks()


def test_a_damaged_outbox_of_a_bed_that_is_gone_is_said(tmp_path):
    (tmp_path / "outbox").write_text("{")
    notices = []
    assert not Hl7Output(Hl7Settings("127.0.0.1"), tmp_path / "outbox").wind_up(notices.append)
    assert [(each.active, f"cannot read {tmp_path / 'outbox'}" in each.detail) for each in notices] == [(True, True)]


def test_a_disk_that_hangs_holds_up_no_alarm(receiver, connect, tmp_path, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(outbox, "write_despite_full_disk", lambda *_: release.wait(PATIENCE_S))
    receiver.start()
    connect(path=tmp_path / "outbox").announce(alarm("vf"))
    arrived(receiver, ALARM, 1)
    release.set()


def test_an_alarm_is_on_the_disk_before_the_receiver_has_it(receiver, connect, tmp_path, monkeypatch):
    write, on_disk = outbox.write_despite_full_disk, []
    monkeypatch.setattr(sender, "KEEPING_S", PATIENCE_S)
    monkeypatch.setattr(outbox, "write_despite_full_disk", lambda *what: time.sleep(0.2) or write(*what))
    receiver.answer = lambda got: on_disk.append(got.id in (tmp_path / "outbox").read_text()) or acknowledgement(got.id)
    receiver.start()
    connect(path=tmp_path / "outbox").announce(alarm("vf"))
    arrived(receiver, ALARM, 1)
    assert on_disk == [True]


def test_a_full_queue_keeps_the_end_of_an_alarm_that_the_receiver_has(receiver, connect):
    receiver.start()
    driver = connect({"queue": 10})
    driver.announce(alarm("noise", 0))
    arrived(receiver, ALARM, 1)
    receiver.answer = lambda received: ""
    driver.announce(alarm("noise", 0, cleared_s=2.0), "inactive")
    for number in range(1, 20):
        driver.announce(alarm("vt", number, cleared_s=2.0), "inactive")
    receiver.answer = lambda received: acknowledgement(received.id)
    wait_until(lambda: "were not delivered" in driver.remarks() and len(driver.output._outbox) == 0)
    assert receiver.picture().on() == {}


@pytest.mark.parametrize(
    ("kind", "code"),
    {"pause": 199716, "af": 199736, "nsvt": 199834, "bigeminy": 199690, "trigeminy": 199734, "r_on_t": 199814}.items(),
)
def test_the_lesser_rhythms_have_their_standard_codes(receiver, connect, kind, code):
    receiver.start()
    connect().announce(alarm(kind))
    assert re.search(rf"\|{code}\^MDC_EVT_ECG_\w+\^MDC\|", arrived(receiver, ALARM, 1)[0].text)


@pytest.mark.parametrize("source", [{"kind": "simulated"}, {"kind": "replay"}, {"simulator": True}])
def test_test_data_is_marked_in_every_message(receiver, connect, source):
    receiver.start()
    driver = connect(info=source_info(**source))
    driver.announce(alarm("vf"))
    driver.tick()
    arrived(receiver, VALUES, 1)
    assert [(each.field("MSH", 11), "TEST DATA" in each.field("NTE", 3)) for each in receiver.accepted] == [
        ("T", True)
    ] * 2
    assert receiver.accepted[0].observations()["MDC_EVT_ECG_V_FIB"][5].startswith("TEST DATA")


@pytest.mark.parametrize("name", [*AWKWARD_NAMES, '""'])
def test_names_stay_text(receiver, connect, name):
    receiver.start()
    connect(bed=name, patient=name).announce(alarm("vf", detail=name))
    message = arrived(receiver, ALARM, 1)[0].message
    assert [str(segment[0]) for segment in message] == ["MSH", "PID", "PV1", "OBR", *["OBX"] * 10]
    assert (message["PID.F3.R1.C1"], message["PV1.F3.R1.C3"]) == (name, name)
    assert message["OBX4.F5"] == f"Ventricular fibrillation: {name}"


def test_a_receiver_that_is_down_raises_link_and_then_gets_the_alarms_first(receiver, connect):
    driver = connect({"queue": 10})
    driver.announce(alarm("noise", 1))
    for rate in range(60, 90):
        driver.tick(rate, after_s=5)
    driver.announce(alarm("vf", 2))
    assert f"127.0.0.1:{receiver.port}: Connection refused" in wait_until(lambda: driver.trouble("link"))
    receiver.start()
    values = arrived(receiver, VALUES, 8)
    assert [each.type for each in receiver.accepted] == [ALARM] * 2 + [VALUES] * 8
    assert [int(each.observations()["MDC_ECG_HEART_RATE"][5]) for each in values] == list(range(82, 90))
    wait_until(lambda: "0 alarm and 22 value messages were not delivered" in driver.remarks())
    assert not driver.trouble("link")


def test_a_queue_full_of_alarms_gives_up_the_lowest(receiver, connect):
    driver = connect({"queue": 10})
    driver.announce(alarm("vf"))
    for number in range(2, 30):
        driver.announce(alarm("noise", number))
    receiver.start()
    wait_until(lambda: "were not delivered" in driver.remarks())
    assert "MDC_EVT_ECG_V_FIB" in arrived(receiver, ALARM, 10)[0].observations()


def test_the_gravest_alarm_goes_first_and_each_kind_keeps_its_order(receiver, connect):
    driver = connect()
    driver.announce(alarm("noise", 1))
    driver.announce(alarm("link", 2))
    driver.announce(alarm("lead_off", 3, cleared_s=2.0), "inactive")
    driver.announce(alarm("lead_off", 4))
    driver.announce(alarm("lead_off", 4, priority="high"))
    driver.announce(alarm("vf", 5))
    driver.announce(alarm("qt_unavailable", 6))
    wait_until(lambda: driver.trouble("link") and not driver.output._sender._has_alarm.is_set())
    receiver.start()
    assert [(title_of(each), each.facet("EVENT_PHASE")) for each in arrived(receiver, ALARM, 8)] == [
        ("Ventricular fibrillation", "start"),
        *(("Leads off", phase) for phase in ("start", "end", "start", "escalate")),
        ("Output down", "start"),
        ("ECG too noisy", "start"),
        ("QT unavailable", "start"),
    ]


def test_no_alarm_waits_for_ever_behind_one_that_is_acknowledged_too_late(receiver, connect):
    awake = threading.Event()
    receiver.answer = lambda received: awake.wait(PATIENCE_S) and acknowledgement(received.id)
    receiver.start()
    driver = connect({"timeout_s": 0.2})
    for number, kind in enumerate(["link", "vf", "vt", "lead_off"]):
        driver.announce(alarm(kind, number))
        wait_until(lambda kind=kind: KINDS[kind].title in map(title_of, receiver.seen))
    count = len(receiver.seen)
    wait_until(lambda: len(receiver.seen) > count + 1)
    assert title_of(receiver.seen[-1]) == "Ventricular fibrillation"  # the one that is tried again and again
    awake.set()
    wait_until(lambda: not driver.trouble("link"))


def test_the_wait_between_attempts_doubles_up_to_a_limit(connect, monkeypatch):
    waits, wait = [], sender._wait
    monkeypatch.setattr(sender, "_wait", lambda event, seconds: waits.append(seconds) or wait(event, seconds))
    connect().tick()
    wait_until(lambda: len(list(filter(None, waits))) >= 5)
    assert list(filter(None, waits))[:5] == [0.01, 0.02, 0.04, 0.05, 0.05]


def test_a_slow_receiver_raises_link_holds_nothing_up_and_gets_the_same_message_again(receiver, connect):
    awake = threading.Event()
    receiver.answer = lambda received: awake.wait(PATIENCE_S) and acknowledgement(received.id)
    receiver.start()
    driver = connect({"timeout_s": 0.5})
    driver.announce(alarm("vf"))
    driver.tick()
    wait_until(lambda: len(receiver.seen) >= 2)
    assert "no answer in 0.5 s" in driver.trouble("link")
    assert len({each.text for each in receiver.seen}) == 1
    awake.set()
    arrived(receiver, VALUES, 1)
    wait_until(lambda: not driver.trouble("link"))


def test_a_receiver_that_rejects_alarms_keeps_link_raised_and_gets_the_grave_ones_later(receiver, connect):
    receiver.answer = lambda got: acknowledgement(got.id, *(("AE", "unknown patient") if got.type == ALARM else ()))
    receiver.start()
    driver = connect()
    driver.announce(alarm("vf", 1, cleared_s=2.0), "inactive")
    driver.announce(alarm("noise", 2, cleared_s=2.0), "inactive")
    driver.tick()
    driver.tick(after_s=5)
    arrived(receiver, VALUES, 2)
    assert [each.type for each in receiver.seen] == [ALARM] * 3 * outbox.REJECTIONS + [VALUES] * 2
    assert "alarms rejected with AE unknown patient" in driver.trouble("link")
    receiver.answer = lambda received: acknowledgement(received.id)
    for message in driver.output._outbox.alarms():
        message.not_before -= outbox.OFFER_EVERY_S * bool(message.not_before)
    driver.tick(after_s=5)
    wait_until(lambda: "2 alarm and 0 value messages were not delivered" in driver.remarks())
    assert not driver.trouble("link")
    assert [each.phase for each in receiver.picture().of("V_FIB")] == ["start", "end"]


def test_a_message_that_is_always_rejected_does_not_hold_back_the_end_of_its_alarm(receiver, connect):
    receiver.answer = lambda got: acknowledgement(got.id, "AE" if "|update|" in got.text else "AA")
    receiver.start()
    driver = connect()
    driver.announce(alarm("vf"))
    driver.announce(alarm("vf"), acknowledged=True)
    wait_until(lambda: driver.output._outbox.due_in_s())
    driver.announce(alarm("vf", cleared_s=2.0), "inactive")
    arrived(receiver, ALARM, 2)
    assert receiver.picture().on() == {}


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (acknowledgement("another message's"), "hung up without acknowledging"),
        ("", "hung up without acknowledging"),
        ("\x0bhello\x1c\r", "not an HL7 acknowledgement"),
        ("\x0b\x1c\r", "not an HL7 acknowledgement"),
        ("x" * 100_000, "not MLLP"),
        (acknowledgement("", "AR", "cannot parse"), "rejected with AR cannot parse"),
    ],
    ids=["wrong id", "none", "junk", "empty", "endless", "no id"],
)
def test_only_an_acknowledgement_of_the_message_itself_counts(receiver, connect, answer, cause):
    receiver.answer = lambda received: answer
    receiver.start()
    driver = connect()
    driver.tick()
    wait_until(lambda: cause in driver.trouble("link"))


def test_one_connection_serves_a_receiver_that_keeps_it_open():
    connections = []

    async def serve(reader, writer):
        connections.append(received := [])
        while len(received) < 3:
            received.append(await reader.readmessage())
            writer.writemessage(received[-1].create_ack())
        writer.close()

    def send(port):
        driver = Driver(Hl7Output(Hl7Settings("127.0.0.1", port, PATIENCE_S)))
        driver.announce(alarm("vt"))
        driver.tick()
        wait_until(lambda: len(driver.output._outbox) == 0)
        driver.output.finish()
        return driver.notices

    async def run():
        async with await hl7.mllp.start_hl7_server(serve, "127.0.0.1", 0, encoding="utf-8") as server:
            return await asyncio.to_thread(send, server.sockets[0].getsockname()[1])

    assert asyncio.run(run()) == []
    assert [len(received) for received in connections] == [3]


def serve_tls(receiver, certificate, client=None):
    receiver.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    receiver.tls.load_cert_chain(certificate)
    if client:
        receiver.tls.verify_mode = ssl.CERT_REQUIRED
        receiver.tls.load_verify_locations(client)
    receiver.start()


def test_tls_delivers_with_both_sides_verified(receiver, connect, certificates):
    serve_tls(receiver, certificates["receiver"], client=certificates["other"])
    connect({"tls": True, "ca_file": certificates["receiver"], "cert_file": certificates["other"]}).tick(64)
    assert arrived(receiver, VALUES, 1)[0].observations()["MDC_ECG_HEART_RATE"][5] == "64"


@pytest.mark.parametrize(("shown", "cause"), [("receiver", "self-signed"), ("other", "mismatch")])
def test_tls_sends_nothing_to_an_untrusted_or_misnamed_receiver(receiver, connect, certificates, shown, cause):
    serve_tls(receiver, certificates[shown])
    driver = connect({"tls": True, "ca_file": certificates["other"]})
    driver.tick()
    wait_until(lambda: cause in driver.trouble("link"))
    assert receiver.seen == []


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"host": "127.0.0.1:2575"}, "the port as port"),
        ({"host": ""}, "name or address"),
        ({"values_every_s": 11}, "from 1 to 10"),
        ({"ca_file": "ca.pem"}, "add tls = true"),
        ({"tls": True, "ca_file": "missing.pem"}, "cannot load hl7.ca_file 'missing.pem'"),
        ({"tls": True, "cert_file": __file__}, "give an unencrypted PEM file"),
    ],
)
def test_unusable_settings_are_refused_before_anything_is_sent(table, message):
    with pytest.raises(InputError, match=message):
        Hl7Output(Hl7Settings.from_dict({"host": "127.0.0.1"} | table))
