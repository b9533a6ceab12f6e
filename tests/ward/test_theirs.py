"""A hospital monitor's own values and its changes of lead, at the bed."""

import pytest

from qtvlive.outputs.base import Noted, Quoted, Tick
from qtvlive.outputs.hl7.output import Hl7Output
from qtvlive.outputs.lsl import LslOutput
from qtvlive.stream import Notice, Theirs
from qtvlive.ward import commands, delivery, history
from tests.recording.hospital import CHANGE, HospitalBed, items, second
from tests.ward.rig import FS, Collector, Live, new_bed, running, wait_until

SAID = Theirs(180.0, None, 412.0, ("***VTACH",))


@pytest.fixture
def bed(tmp_path):
    bed = HospitalBed(tmp_path)
    yield bed
    bed.stop()


def their_lines(bed):
    return [told.text for _, told in bed.told if isinstance(told, Noted) and told.what == "theirs"]


def test_their_alarms_are_a_line_when_they_change_and_never_ours(bed):
    view = bed.take(Theirs(), SAID, second(0), SAID, second(1))
    assert (view.theirs, view.alarms, bed.alarms()) == (SAID, (), {})
    bed.take(Theirs(60.0))
    assert their_lines(bed) == ["Hospital monitor's alarms: ***VTACH", "Hospital monitor's alarms: none"]
    assert {entry.priority for entry in view.history.entries()} == {None}
    assert not {Quoted, Noted} & {*Hl7Output.wants, *LslOutput.wants}


def test_they_go_stale(bed):
    assert bed.take(SAID, *map(second, range(12))).theirs == SAID
    assert (bed.take(second(12)).theirs, bed.bed.view.has_theirs) == (None, True)
    assert bed.take(SAID, Notice("no_data", True, "unplugged")).theirs is None


def test_they_are_dropped_for_a_new_patient_and_in_standby(bed):
    bed.take(SAID, second(0))
    bed.do(commands.Admit("P2"))
    assert (bed.take(second(1)).theirs, bed.bed.view.has_theirs) == (None, False)
    bed.do(commands.Discharge())
    assert bed.take(SAID, second(2)).theirs is None
    assert len(their_lines(bed)) == 1


def test_their_many_alarms_push_out_neither_our_events_nor_their_ecg(bed):
    bed.take(second(0))
    bed.do(commands.Mark("ours"))
    bed.take(*(Theirs(alarms=(f"{n}",)) for n in range(history.ENTRIES)), *map(second, range(1, 14)))
    entries = bed.bed.view.history.entries()
    assert sum(entry.what == "theirs" for entry in entries) == history.THEIR_ENTRIES
    assert next(entry for entry in entries if entry.what == "mark").strip


def test_a_change_of_lead_keeps_the_history_and_reaches_the_next_engine(bed):
    before = bed.take(*items(0, 5)).history
    bed.do(commands.Mark("early"))
    view = bed.take(*items(5, 33))
    assert (view.info.lead_names, view.history) == (("aVF", "V5"), before)
    mark = next(entry for entry in before.entries() if entry.what == "mark")
    strips = before.strip_around(mark), before.strip(5), before.strip(2)
    assert [strip.lead_names[0] for strip in strips] == ["II", "II/aVF", "aVF"]
    assert strips[2].paced == (31 * FS + 100, 32 * FS + 100)
    bed.bed._restart_engine()
    assert bed.admission.info.lead_names == bed.bed._monitor._monitor.lead_names == ("aVF", "V5")


def test_a_change_of_lead_in_standby_holds_for_the_next_patient(bed):
    bed.do(commands.Discharge())
    bed.take(second(0), CHANGE)
    bed.do(commands.Admit("P2"))
    assert bed.admission.info.lead_names == bed.take(second(1)).history.strip(1).lead_names == ("aVF", "V5")


def test_a_qt_lead_that_was_chosen_is_given_up_with_its_name(bed):
    bed.do(commands.SetQtLead(1))
    view = bed.take(second(0), CHANGE)
    assert view.config.qt.lead is bed.bed._monitor._monitor.config.qt.lead is None
    assert view.history.entries()[0].title.startswith("QT lead: automatic")


def test_an_output_that_is_opened_again_gets_the_present_names_and_nothing_of_theirs(monkeypatch):
    class Failing(Collector):
        def handle(self, message):
            super().handle(message)
            if isinstance(message, Tick) and len(self.admissions) == 1 and self.alarms("relearning"):
                raise OSError("gone")

    monkeypatch.setattr(delivery, "REOPEN_AFTER_S", 0)
    source, output = Live(), Failing()
    for item in (SAID, CHANGE):
        source.feed(item)
    with running(new_bed(source, output)):
        wait_until(lambda: len(output.admissions) == 2)
    assert [each.info.lead_names[0] for each in output.admissions] == ["II", "aVF"]
    assert not any(isinstance(message, Quoted) for message in output.messages)
