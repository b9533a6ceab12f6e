"""The real application, with real beds and the real engine, driven by its keys."""

import asyncio
import functools
import math
import re
import time
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from textual import events
from textual.strip import Strip
from textual.widgets import Input, Label, OptionList

from qtvlive.cli.screen import recap
from qtvlive.config import Limits
from qtvlive.dashboard import app as app_module
from qtvlive.dashboard import keys
from qtvlive.dashboard.app import Dashboard, Host
from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import Desk
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.layout import draw_screen
from qtvlive.dashboard.panels.limits import LIMITS, SWITCHES
from qtvlive.dashboard.panels.waves import pressure_text
from qtvlive.outputs.base import Noted
from qtvlive.outputs.console import SharedOutput
from qtvlive.sources.demo import Episode
from qtvlive.stream import Gap, Notice, Theirs
from qtvlive.ward import commands
from qtvlive.ward.control.mirror import Mirror
from qtvlive.ward.control.server import Server
from qtvlive.ward.ward import Ward
from tests.recording import hospital
from tests.ward.rig import FS, PATIENCE_S, Collector, Live, Stored, ecg, new_bed, running, wait_until

SMALL, LARGE = (80, 24), (200, 50)
VT = "*** VENTRICULAR TACHYCARDIA"
VF = "*** VENTRICULAR FIBRILLATION"
KEY_NAMES = {" ": "space", "+": "plus", "-": "minus", "?": "question_mark"}
NAME = "[b]床\x1b[2J\x07[/]"


def driven(test):
    return functools.wraps(test)(lambda *args, **kwargs: asyncio.run(test(*args, **kwargs)))


class User:
    def __init__(self, app, pilot):
        self.app, self.pilot, self.bells = app, pilot, 0
        app.bell = self._hear

    def _hear(self):
        self.bells += 1

    @property
    def lines(self):
        """The canvas, with the widgets that lie on it."""
        board, *widgets = self.app.screen_stack[0].displayed_children
        lines = board.render_lines(board.size.region)
        for widget in widgets:
            place = widget.region
            for y, line in zip(place.line_range, widget.render_lines(place.reset_offset), strict=True):
                if y < len(lines):
                    lines[y] = Strip.join([lines[y].crop(0, place.x), line, lines[y].crop(place.right)])
        return lines

    @property
    def text(self):
        """The canvas, and then what the screens over it say."""
        lines = [line.text for line in self.lines]
        for screen in self.app.screen_stack[1:]:
            lines += [str(label.content) for label in screen.query(Label)]
            lines += [str(option.prompt) for each in screen.query(OptionList) for option in each.options]
            lines += [each.value for each in screen.query(Input)]
        return "\n".join(lines)

    def chosen(self):
        """What is marked in the lists, in a way that shows without colour too."""
        lines = [line for each in self.app.screen.query(OptionList) for line in each.render_lines(each.size.region)]
        return "".join(segment.text for line in lines for segment in line if segment.style and segment.style.underline)

    async def press(self, *names):
        for name in names:
            self.app.post_message(events.Key(KEY_NAMES.get(name, name), name if len(name) == 1 else None))
        taken = asyncio.Event()
        if self.app.call_later(taken.set):
            await asyncio.wait_for(taken.wait(), PATIENCE_S)

    async def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, f"it never happened:\n{self.text}"
            await asyncio.sleep(0.03)
        return result

    async def sees(self, pattern):
        return await self.until(lambda: re.search(pattern.replace("*** ", r"\*\*\* "), self.text))

    async def no_longer_sees(self, text):
        await self.until(lambda: text not in self.text)

    async def frames(self, count):
        last = self.app.frames + count
        await self.until(lambda: self.app.frames >= last)


@contextmanager
def mirrored(*beds):
    ward = Ward(beds, SharedOutput(1, "utf-8"))
    with running(*beds), closing(Server(ward)) as server, closing(Mirror(server.pair)) as mirror:
        assert mirror.ready.wait(PATIENCE_S)
        yield ward, server, mirror


@asynccontextmanager
async def dashboard(*beds, size=SMALL, closes_at_end=False, attached=False, **options):
    with mirrored(*beds) as (ward, server, mirror):
        app = Dashboard(mirror, None if attached else Host(ward.stop, lambda: ward.stopping, closes_at_end), **options)
        async with app.run_test(size=size) as pilot:
            user = User(app, pilot)
            user.ward, user.server = ward, server
            yield user
        assert app.error is None


def live_bed(*items, name="bed1", patient=None, outputs=(), **changes):
    source = Live(**changes)
    for item in items:
        source.feed(item)
    return new_bed(source, *outputs, name=name, patient=patient, screen=True)


@pytest.mark.parametrize("size", [SMALL, LARGE])
@driven
async def test_it_shows_the_engines_values_beside_the_baseline_and_the_references(size):
    bed = live_bed(ecg(900))
    async with dashboard(bed, size=size) as user:
        await user.until(lambda: user.app.desk.view.window.time_s == 900)
        await user.sees("No pre-VT warning")
        window, baseline, text = bed.view.window, bed.view.values.status.baseline, user.text
        assert re.search(rf"NN +{window.qtrr_nn:.1f} +{baseline.qtrr_nn:.1f} +[\d.]+ +[\d.]+", text)
        assert re.search(rf"QT +{window.qt_ms:.0f}\b", text)
        assert re.search(rf"QTVI +{window.qtvi:.2f}", text)
        assert re.search(rf"itter.* {window.qt_jitter_ms:.1f} ms", text)
        assert re.search(rf"(Noise floor.*|Jitter .* noise) {window.qt_floor_ms:.1f} ms", text)
        assert re.search(r"PN [\d.]+%.*PP [\d.]+%(.|\n)*NN [\d.]+%.*NP [\d.]+%", text)
        assert re.search(r"N +N +N", text)
        assert all(words in text for words in ("No alarm", "T end", "1 mV", "1 s", "good", "██", "sinus", "q quit"))
        assert not re.search("REPLAY|SIMULATED|…", text)
        clock = re.search(r"\d\d:\d\d:\d\d", text)[0]
        await user.no_longer_sees(clock)

        await user.press("r", "n", "t")
        await user.sees(r"NN\+PN % ─* 30 min" if size == SMALL else "1 h")
        assert bed.view.values.status.baseline_progress == 1
        await user.press("t", "t", "t", "t", *"t" * (size == SMALL))
        await user.sees("24 h")
        await user.press("escape", "r", "y")
        await user.sees(r"Learning baseline.* 0%(.|\n)*Cannot judge")


@pytest.mark.parametrize("size", [SMALL, LARGE])
@driven
async def test_it_shows_a_hospital_monitors_waves_where_there_is_room_and_its_values_as_its_own(size):
    source = Live(waves=hospital.WAVES)
    for item in hospital.items(0, 29):
        source.feed(item)
    async with dashboard(new_bed(source, screen=True), size=size) as user:
        await user.sees(r"Hospital monitor: HR 71  QTc 412")
        await user.sees(r"\nII (─| ST)")
        assert ("ABP " in user.text, "Resp ─" in user.text, "Pleth" in user.text) == (
            size == LARGE,
            size == LARGE,
            False,
        )
        assert re.search(r"\n +│ +│ +│", user.text)
        for item in [*hospital.items(29, 45), Theirs(alarms=(NAME,))]:
            source.feed(item)
        await user.sees(r"\nHospital monitor's alarms: \[b\]床\\x1b")
        await user.sees(r"\naVF ─")
        assert {each.alarm.kind for each in user.app.desk.view.alarms} == {"relearning"}
        for number in range(45, 58):
            source.feed(hospital.second(number))
        await user.sees("Hospital monitor: no current values")


def test_the_pressure_is_a_number_only_while_it_is_whole():
    values = np.concatenate([hospital.second(number).waves[:, 0] for number in range(9)])
    assert (pressure_text(values, FS), pressure_text(values[: 7 * FS], FS)) == ("120/70", "--")


@driven
async def test_a_wide_rhythm_that_lasts_offers_relearning_and_the_question_names_the_alarm_that_could_end():
    samples = ecg(300, Episode("vt", 30, value=90))
    source = Live()
    source.silent = True
    source.feed(samples[: 260 * FS])
    async with dashboard(new_bed(source), size=LARGE) as user:
        await user.sees("OWN BEATS\\? R learns them again")
        await user.press("R")
        await user.sees("Ventricular rhythm may end if it is learned")
        await user.press("y")
        await user.sees("Asked to learn the beats again")
        source.feed(samples[260 * FS :])
        await user.no_longer_sees("OWN BEATS")


@driven
async def test_a_high_alarm_flashes_rings_and_stays_until_it_is_acknowledged():
    async with dashboard(live_bed(ecg(60, Episode("vt", 30, 35, value=130)))) as user:
        await user.sees(rf"{VT} \(ended\)")
        for lit in (True, False, True):
            await user.until(lambda lit=lit: bool(next(iter(user.lines[1])).style.reverse) == lit)
        await user.until(lambda: user.bells >= 3)
        await user.press("A")
        await user.no_longer_sees(VT)


@driven
async def test_silence_counts_down_leaves_the_alarm_in_sight_and_is_broken_by_a_new_one():
    samples = ecg(70, Episode("vt", 30, 50, value=130), Episode("vf", 50))
    bed = live_bed(samples[: 45 * FS])
    async with dashboard(bed) as user:
        await user.sees(VT)
        await user.press("s")
        await user.sees("SOUND OFF 1:59")
        bells = user.bells
        await user.sees("SOUND OFF 1:57")
        assert (user.bells, VT in user.text) == (bells, True)
        bed.setup.source.feed(samples[45 * FS :])
        await user.sees(VF)
        await user.until(lambda: user.bells > bells)
        assert "SOUND OFF" not in user.text
        await user.press("a")
        await user.sees(f"{VF} +acknowledged")
        assert re.search(r"QTc +--.*\n.*QT +-- +in VF(.|\n)*Cannot judge: in VF", user.text)


@driven
async def test_without_data_no_number_stays_and_afterwards_it_asks_for_the_patient():
    bed = live_bed(ecg(120), patient="P-7")
    async with dashboard(bed) as user:
        await user.sees(r"QTc \d{3}")
        bed.setup.source.silent = True
        bed.setup.source.feed(Notice("no_data", True, "the port has gone"))
        await user.sees(r"\*\* NO DATA.*\n.*the port has gone")
        await user.sees("NO DATA +for 0:00:01")
        assert re.search(r"QTc +--(.|\n)*QTVI +--(.|\n)*Cannot judge: no data", user.text)
        bed.setup.source.feed(Gap(400 * FS))
        bed.setup.source.feed(ecg(2))
        bed.setup.source.silent = False
        await user.sees(r"\*\* WHO IS THIS PATIENT")
        assert "P-7" not in user.text
        await user.press("c")
        await user.sees("is this still P-7")
        await user.press("y")
        await user.sees("patient P-7")
        await user.no_longer_sees("WHO IS THIS")
        bed.setup.source.feed(Gap(FS))
        await user.sees("░")


@driven
async def test_before_the_first_beats_it_says_what_it_is_learning():
    async with dashboard(live_bed(ecg(1))) as user:
        await user.sees("learning ECG(.|\n)*Cannot judge: learning ECG")


@driven
async def test_a_sources_caveats_are_shown_on_a_small_screen_too():
    bed = live_bed(ecg(10) * 300, calibrated=False, notes=("uncalibrated: heights are not in mV",), simulator=True)
    async with dashboard(bed) as user:
        await user.sees(r"SIMULATED +live(.|\n)*not .*mV(.|\n)*bar \d+ units")


@driven
async def test_samples_in_volts_are_drawn_large_and_not_called_millivolts():
    bed = new_bed(Stored(ecg(200) / 1000), screen=True, speed=20)
    async with dashboard(bed) as user:
        await user.sees(r"may be in volts(.|\n)*bar 0.000\d+ units")


@driven
async def test_freeze_lead_gain_and_bell():
    bed = live_bed(ecg(30))
    async with dashboard(bed) as user:

        def trace():
            return [line[:54] for line in user.text.splitlines()[5:14]]

        await user.sees(r"\nII ─.*1 mV · auto gain")
        await user.press("l", "g")
        await user.sees(r"\nV5 ─.*fixed gain")
        await user.press(*"gggg", "f")
        await user.sees("FROZEN.*auto gain")
        frozen = trace()
        bed.setup.source.feed(ecg(40, Episode("vf", 5)))
        await user.sees(VF)
        assert trace() == frozen
        await user.press(*["left"] * 10)
        assert trace() != frozen
        await user.press("f", "a")
        await user.sees("acknowledged")
        bells = user.bells
        await user.press("b")
        await user.until(lambda: user.bells == bells + 3)
        assert "FROZEN" not in user.text


@driven
async def test_choosing_an_event_shows_its_ecg_long_after():
    seen = Collector()
    bed = live_bed(ecg(40, Episode("vt", 30, 36, value=130)), ecg(50), ecg(50), outputs=[seen])
    async with dashboard(bed) as user:
        await user.until(lambda: user.app.desk.bed.view.time_s >= 140)
        await user.press("m", *"a quickk", "backspace", *" bolus!", "backspace", "enter")
        await user.until(lambda: any(isinstance(each, Noted) for each in seen.messages))
        assert [each.text for each in seen.messages if isinstance(each, Noted)] == ["Mark: a quick bolus"]
        await user.until(lambda: any(entry.what == "mark" for entry in user.app.desk.display.history.entries()))
        await user.press("e")
        await user.sees(r"V +V +V(.|\n)*▲")
        await user.press(*["up"] * 9)
        await user.sees(r"Events ─+ 1 of(.|\n)*Mark: a quick bolus(.|\n)*N +N +N(.|\n)*├\d\d:\d\d:")
        assert not re.search("V +V", user.text)


@driven
async def test_a_long_event_list_scrolls_to_the_chosen_event_and_leaves_with_its_patient():
    bed = live_bed(*(Notice("info", True, f"remark {number}.") for number in range(60)), patient="old")
    async with dashboard(bed, size=LARGE) as user:
        await user.sees(r"Events ─.*\n.*remark 59\.")
        await user.press("e", *["pagedown"] * 9)
        await user.sees("60 of 60")
        await user.until(lambda: "remark 0." in user.chosen())
        await asyncio.to_thread(bed.carry_out, commands.Admit("new"), "somebody else")
        await user.sees("patient new")
        assert "remark" not in user.text


@driven
async def test_limits_are_changed_checked_and_stay_in_sight():
    bed = live_bed(ecg(30))
    async with dashboard(bed) as user:
        await user.press("i")
        await user.until(lambda: user.chosen().startswith("Bradycardia below"))
        await user.press("enter", *"fast", "enter")
        await user.sees('"fast" is not a number')
        await user.press(*"500", "enter")
        await user.sees("give a value from 15 to 100")
        await user.press(*"90,5", "enter")
        await user.sees(r"\(was 40\) 90.5 bpm")
        bed.setup.source.feed(ecg(15))
        await user.sees("*** BRADYCARDIA")
        for key, title in (("right", "Asystole"), ("down", "Ventricular fibrillation")):
            await user.press(key, "enter")
            await user.sees(f"{title} cannot be turned off")
        await user.press("down", "enter", "down", "enter", "escape")
        await user.sees("ALARMS OFF: vt, brady +Limits changed: Bradycardia below 90.5 bpm")
        assert bed.view.config.limits == Limits(brady_bpm=90.5, off=("vt", "brady"))


def test_every_limit_is_on_the_limits_screen():
    assert {*LIMITS, "off", "on"} == {field.name for field in fields(Limits)}
    assert {"asystole", "vf", "noise", "pre_vt_drift"} < set(SWITCHES)


@driven
async def test_a_new_patient_takes_an_id_and_starts_clean():
    async with dashboard(live_bed(ecg(120, Episode("vt", 100, 105, value=130)), patient="old"), size=LARGE) as user:
        await user.sees(VT)
        await user.press("f", "n", *"wrong", "enter", "n", "n", *"P-7", "enter")
        await user.sees("patient old")
        await user.press("y")
        await user.sees("patient P-7")
        await user.sees("Nobody had acknowledged these earlier alarms, which are now cleared: Ventricular tachycardia")
        assert not re.search("(?i)ventricular|FROZEN|wrong", user.text.rpartition("\n")[0])
        assert user.text.count("no values") == 6


@driven
async def test_quitting_a_live_source_must_be_confirmed_and_pasted_text_is_no_key():
    bed = live_bed()
    async with dashboard(bed) as user:
        user.app.post_message(events.Paste("qy"))
        await user.press("ctrl+q", "q")
        await user.sees(r"Stop monitoring a live source\?")
        await user.press("enter", "?")
        await user.sees("not a certified medical device(.|\n)*acknowledge")
        assert all(key.meaning in user.text for key in keys.KEYS)
        await user.frames(3)
        assert user.app.is_running
        await user.press("ctrl+c", "ctrl+c")
        await user.until(bed.finished.is_set)


@driven
async def test_a_replay_pauses_changes_speed_and_jumps_to_the_next_alarm():
    source = Stored(ecg(400, Episode("vf", 300)))
    bed = new_bed(source, screen=True, rhythms=[(0.0, "N"), (300.0, "VFIB")])
    async with dashboard(bed) as user:
        await user.sees("REPLAY +1x(.|\n)*our alarm none +reference N")
        await user.press("+", "+", "+", "-")
        await user.sees("REPLAY +4x")
        await user.press(" ")
        await user.sees("PAUSED")
        await user.frames(3)
        paused_at = bed.view.time_s
        await user.frames(5)
        assert bed.view.time_s == paused_at
        await user.press("j")
        await user.sees(r"REPLAY +1x +0:05:0(.|\n)*\*\*")
        await user.press(*"+" * 5)
        await user.sees("our alarm VF +reference VFIB")
        await user.press("q")
        await user.until(bed.finished.is_set)


@pytest.mark.parametrize("key_pressed", [False, True])
@driven
async def test_the_demo_closes_by_itself_unless_somebody_is_there(key_pressed, monkeypatch):
    monkeypatch.setattr(app_module, "CLOSING_S", 1000.0)
    bed = new_bed(Stored(ecg(10), kind="simulated"), screen=True, speed=math.inf)
    async with dashboard(bed, closes_at_end=True) as user:
        await user.sees("SIMULATED +ENDED(.|\n)*Not monitoring: the source has ended(.|\n)*Closing in")
        if key_pressed:
            await user.press("x")
            await user.no_longer_sees("Closing in")
            assert user.app.desk.closes_at is None
        else:
            user.app.desk.closes_at -= 1000
            await user.until(lambda: user.ward.stopping)


@driven
async def test_a_ward_shows_each_bed_and_no_alarm_or_failure_is_hidden_by_another():
    calm, ill = live_bed(ecg(120), name="calm"), live_bed(ecg(40, Episode("vf", 20)), name="ill")
    broken = new_bed(Stored(RuntimeError("bug")), name="broken", screen=True)
    async with dashboard(calm, ill, broken, size=(120, 30)) as user:
        await user.sees(rf"Ward of 3 beds.*1 REPLAY.*\n.*ill: {VF}")
        await user.sees("*** INTERNAL ERROR")
        await user.sees(r"QTc +\d{3}(.|\n)*NN\+PN +\d\d")
        await user.press("enter", "a")
        await user.sees(r"^calm(.|\n)*No alarm(.|\n)*ill: *** VF +broken: *** FAULT")
        assert not any(each.acknowledged for each in ill.view.alarms)
        bells = user.bells
        await user.until(lambda: user.bells > bells)
        await user.press("escape", "a")
        await user.sees("Press a again to acknowledge ill")
        await user.press("a", "enter")
        await user.sees(f"^ill.*\n(.*\n)?.*{VF} +acknowledged")


@driven
async def test_sixteen_beds_fit_a_small_terminal_and_more_are_never_out_of_mind():
    beds = [live_bed(name=f"b{number:02}") for number in range(16)]
    beds[-1].setup.source.feed(ecg(40, Episode("vf", 20)))
    async with dashboard(*beds) as user:
        await user.sees(r"b15 ─.*\n.**** VF")
        assert len(re.findall(r"b\d\d +─", user.text)) == 16
        await user.pilot.resize_terminal(60, 20)
        await user.sees("more beds +b15: *** VF")
        await user.press("left")
        await user.sees("b15 +─")


@pytest.mark.parametrize("ascii_only", [False, True])
@driven
async def test_names_stay_text_on_every_page_and_ascii_is_ascii(ascii_only):
    first = live_bed(ecg(120), Notice("link", True, NAME), name=NAME, patient=NAME, lead_names=(NAME, NAME))
    spelt = r"[b]\u5e8a\x1b[2J\x07[/]" if ascii_only else r"[b]床\x1b[2J\x07[/]"
    async with dashboard(first, live_bed(name="other"), size=LARGE, ascii_only=ascii_only) as user:
        await user.sees("OUTPUT DOWN")
        for key in ("x", "enter", "e", "i", "?", "f", "n"):
            await user.press(key)
            assert spelt in user.text
            assert all(line.text.isprintable() and cell_len(line.text) == LARGE[0] for line in user.lines)
            assert user.text.isascii() == ascii_only
            assert not re.search(r"\\u2[058]", user.text)  # a glyph of our own without an ASCII form


@driven
async def test_without_colour_an_alarm_is_still_marked_and_reversed(monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    async with dashboard(live_bed(ecg(40, Episode("vf", 20)))) as user:
        await user.sees(VF)
        await user.press("a")
        await user.sees("acknowledged")
        assert not any(segment.style.color or segment.style.bgcolor for line in user.lines for segment in line)
        assert next(iter(user.lines[1])).style.reverse


@pytest.fixture(scope="module")
def busy_beds():
    beds = [live_bed(ecg(700, Episode("pvc", 600), Episode("vt", 660, 665)), name=NAME), live_bed(name="empty")]
    with mirrored(*beds) as (_, _, mirror):
        mirror.look(NAME, None)
        wait_until(lambda: mirror.beds[0].view.alarms and mirror.beds[0].view.window.qtrr_nn)
        yield mirror


@given(
    sizes=st.lists(st.tuples(st.integers(0, 90) | st.integers(0, 300), st.integers(0, 70)), min_size=3, max_size=3),
    presses=st.lists(st.sampled_from([*"etifgl?m", "enter", "escape", "tab", "up", "down", "left", "right"])),
)
def test_any_page_is_drawn_at_any_size(busy_beds, sizes, presses):
    desk = Desk(busy_beds)
    for key in ("enter", *presses):
        keys.press(desk, key)
        desk.follow_ward()
    for width, height in sizes:
        canvas = Canvas.blank(width, height)
        for trace in draw_screen(canvas, desk, [bed.view for bed in desk.beds], 0):
            trace.draw()
        rows = ["".join(row) for row in canvas.cells]
        assert {cell_len(row) for row in rows} <= {width}
        assert "***" in "".join(rows) or width < 60 or height < 8


@driven
async def test_the_qt_can_be_checked_against_scales_and_the_baseline_and_overruled_by_keys():
    bed = live_bed(ecg(700))
    async with dashboard(bed, size=(120, 40)) as user:
        await user.sees(r"change +[+-]\d")
        qt_ms = bed.view.window.qt_ms
        await user.press("v")
        await user.sees(r"baseline in grey(.|\n)*[\d.]+ mV(.|\n)*├0 ms +├100")
        assert "z enters a baseline QTc" in user.text
        await user.press("up", "up", "up", "right", "k")
        await user.sees(r"T end +locked")
        assert bed.view.values.average.t_end_ms - bed.view.values.average.qrs_onset_ms == pytest.approx(
            qt_ms + 124, abs=8
        )
        bed.setup.source.feed(ecg(20))
        await user.sees(r"QTc 5\d\d!")
        await user.press("w", "z", *"3", "enter")
        await user.sees("give 250 to 800")
        await user.press(*"410", "enter", "u")
        await user.sees(r"T end +automatic(.|\n)*Baseline QTc +410")
        assert bed.view.config.qt.lead == 1


@driven
async def test_a_screen_that_loses_the_monitor_says_so_rings_and_shows_no_number(monkeypatch):
    async with dashboard(live_bed(ecg(120)), attached=True) as user:
        await user.sees(r"QTc \d{3}")
        with monkeypatch.context() as patch:
            patch.setattr("qtvlive.ward.control.wire.Channel.send", lambda *_: None)  # it hangs, and closes nothing
            await user.sees("*** NO CONNECTION TO THE MONITOR")
            assert re.search(r"QTc +--(.|\n)*QTVI +--", user.text)
            await user.until(lambda: user.bells)
            await user.press("s")
            await user.sees("Not done: there is no connection")
        await user.sees(r"No alarm(.|\n)*QTc \d{3}")
        await user.press("q")
        await user.until(lambda: not user.app.is_running)
        assert not user.ward.stopping


@driven
async def test_an_answer_typed_for_one_patient_never_reaches_the_next():
    bed = live_bed(patient="old")
    async with dashboard(bed) as user:
        await user.press("i", "enter", *"55")
        await asyncio.to_thread(bed.carry_out, commands.Admit("new"), "somebody else")
        await user.sees("patient new")
        await user.press("enter")
        await user.sees("Not done: the patient in bed1 has changed")
        assert bed.view.config.limits == Limits()


@driven
async def test_discharge_standby_and_admission_by_keys():
    bed = live_bed(patient="old")
    async with dashboard(bed) as user:
        await user.press("x", "y")
        await user.sees("Not monitoring: standby(.|\n)*bed1 is in STANDBY")
        assert next(recap(SimpleNamespace(beds=[bed]))).startswith("bed1: in standby")  # and not "no alarm"
        bed.setup.source.feed(ecg(30))
        await user.sees("A HEARTBEAT IS SEEN")
        await user.press("n", *"P2", "enter")
        await user.sees("patient P2")


@driven
async def test_the_rhythm_the_counts_and_a_dose_are_shown_and_optional_alarms_switch_on():
    samples = ecg(200, Episode("bigeminy", 130))
    bed = live_bed(samples[: 120 * FS])
    bed.setup.source.silent = True
    async with dashboard(bed, size=LARGE) as user:
        await user.until(lambda: bed.view.time_s == 120)
        await user.press("d", *"sotalol", "enter", "i", *["down"] * (len(LIMITS) - 1), "enter", "enter", "right")
        await user.press(*["down"] * SWITCHES.index("bigeminy"), "enter")
        await user.sees(r"Bigeminy +ON")
        bed.setup.source.feed(samples[120 * FS :])
        bed.setup.source.silent = False
        await user.sees(r"\* BIGEMINY(.|\n)*QTc ([+-]\d+|--) ms from 4\d\d.*dose of sotalol(.|\n)* bigeminy")
        assert re.search(r"AF burden 0% +couplets 0 +R-on-T \d+ +short-long-short \d+ +T-wave alternans", user.text)
        assert any(entry.title == "Limits changed: paced false to true" for entry in bed.view.history.entries())


@driven
async def test_under_a_wrong_sampling_rate_the_average_beat_says_why_it_is_absent():
    async with dashboard(live_bed(ecg(60), Notice("rate_mismatch", True, "use --fs 260")), size=LARGE) as user:
        await user.sees("not shown, as the sampling rate is wrong")
        assert "no average beat yet" not in user.text


@driven
async def test_an_alarm_lights_its_tile_and_takes_no_room_from_it():
    calm, ill = live_bed(ecg(30), name="calm"), live_bed(ecg(40, Episode("vf", 20)), name="ill")
    async with dashboard(calm, ill, size=(160, 16)) as user:
        await user.sees(f"sinus +{VF}")
        desk, canvas = user.app.desk, Canvas.blank(160, 16)
        quiet, loud = draw_screen(canvas, desk, [bed.view for bed in desk.beds], 0)
        assert quiet.pane.cells.shape == loud.pane.cells.shape
        assert (canvas.inks[3:5, -1] == Ink.HIGH_LIT).all()
        for rows in range(20, 26):
            upper, lower = draw_screen(Canvas.blank(80, rows), desk, [bed.view for bed in desk.beds], 0)
            assert upper.pane.cells.shape == lower.pane.cells.shape


@pytest.mark.parametrize("beds", [1, 2])
@driven
async def test_of_ended_alarms_the_newest_lethal_one_leads_and_a_standstill_has_its_own_length(beds):
    samples = ecg(220, Episode("asystole", 30, 35), Episode("vf", 60, 180))
    bed, *others = [live_bed(samples[: 55 * FS], name=f"bed{number}") for number in range(beds)]
    async with dashboard(bed, *others, size=LARGE) as user:
        await user.sees(r"ASYSTOLE \(ended\) +lasted [56]\.\d s")
        bed.setup.source.feed(samples[55 * FS : 100 * FS])
        await user.sees(VF + " +for")
        vf = next(each.name for each in bed.view.alarms if each.alarm.kind == "vf")
        if beds == 1:
            bed.setup.source.feed(samples[100 * FS :])
            await user.sees(VF + r" \(ended\) +lasted 0:0[12]:")
        else:
            others[0].carry_out(commands.Discharge(), "nurse")
            bed.carry_out(commands.Acknowledge((vf,)), "nurse")
            await user.sees(f"bed0: {VF} +acknowledged")


@driven
async def test_a_tile_names_what_is_off():
    beds = [live_bed(ecg(10), name=name) for name in "AB"]
    async with dashboard(*beds, size=LARGE) as user:
        advisories = ["pre_vt_drift", "pre_vt_pattern", "ectopy_surge"]
        beds[0].carry_out(commands.SetLimits({"off": advisories}), "nurse")
        beds[1].carry_out(commands.SetLimits({"off": ["noise", "qt_check", "vt"]}), "nurse")
        await user.sees("off: 3 advisories(.|\n)*off: VT NOISE 1 advisory")
        assert "alarms off" not in user.text


@driven
async def test_an_event_and_its_duration_keep_to_one_line_while_the_list_grows_and_changes_its_width():
    bed = live_bed(ecg(3))
    async with dashboard(bed, size=(160, 48)) as user:
        listing = user.app._events
        for count, key in enumerate(["e", "escape", "e"], 1):
            for active in [True, False] * 15:
                bed.hear(Notice("link", active, "words " * 10), "test")
            await user.until(lambda count=count: len(user.app.desk.display.history.entries()) == 15 * count)
            await user.press(key)
            await user.frames(4)
            lines = [line.text.strip() for line in listing.render_lines(listing.size.region)]
            assert all(re.match(r"\d\d:\d\d:\d\d .* 0\.\d s", line) for line in lines if line), lines
            assert listing.virtual_size.height == listing.option_count
