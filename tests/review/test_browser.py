"""The page in a real Chromium, used with mouse and keys as a reviewer would."""

import csv
import json
import re
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from qtvlive.store.corrections import KeepStrip
from qtvlive.store.opening import open_case
from qtvlive.text import printable
from replay.benchmarks.browser import chromium, chromium_path, reviewing
from replay.benchmarks.browser import settle as settle_patiently
from tests.outputs.driving import AWKWARD_NAMES, UTC
from tests.recording import hospital
from tests.research.test_report import report
from tests.review import cases

pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs Chromium: install it, or set QTVLIVE_CHROMIUM")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


def settle(page):
    """Playwright's own wait soon looks only twice a second, and most of these take about half a second."""
    for _ in range(100):
        if page.locator('body[data-busy="0"][data-surveyed=true]').count():
            return
        page.wait_for_timeout(30)
    settle_patiently(page)


class Tab:
    def __init__(self, browser, address):
        self.page = page = browser.new_page(viewport={"width": 1366, "height": 768}, timezone_id="America/Lima")
        self.errors, self.requests = [], []
        page.on("pageerror", lambda error: self.errors.append(error.message))
        page.on("console", lambda message: self.errors.append(message.text))  # which shows any breach of the policy
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(address)
        settle(page)

    def text(self, selector):
        return self.page.inner_text(selector)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            settle(self.page)

    def click(self, selector, **where):
        self.page.click(selector, **where)
        settle(self.page)

    def type_time(self, text):
        self.page.fill("#time", text)
        self.press("Enter")

    def drag(self, selector, from_x, to_x, y=100):
        box, mouse = self.page.locator(selector).bounding_box(), self.page.mouse
        mouse.move(box["x"] + from_x, box["y"] + y)
        mouse.down()
        mouse.move(box["x"] + to_x, box["y"] + y, steps=4)
        mouse.up()
        settle(self.page)

    def data(self, selector, name):
        return float(self.page.get_attribute(selector, f"data-{name}"))

    def x_of(self, time_s):
        left, margin, scale = (self.data("#strip", name) for name in ("left", "margin", "pixels-per-second"))
        return margin + (time_s - left) * scale

    @property
    def t(self):
        return self.page.evaluate('async () => (await import("./state.js")).state.t')

    def pixels(self, selector, path):
        self.page.locator(selector).screenshot(path=path)
        with Image.open(path) as image:
            return np.asarray(image.convert("RGB")).astype(int)


@pytest.fixture
def tab_on(browser):
    @contextmanager
    def opened(folder, position=""):
        with reviewing(folder, "--reviewer", "R1") as server:
            tab = Tab(browser, f"{server.address}#{position}")
            tab.server = server
            try:
                yield tab
            finally:
                tab.page.close()
            assert tab.errors == []
            assert [url for url in tab.requests if not url.startswith(server.address)] == []

    return opened


def test_an_alarm_is_found_and_judged_and_the_address_leads_back_to_it(tab_on, analysis):
    alarm = next(alarm for alarm in open_case(analysis).alarms if alarm.kind == "asystole")
    with tab_on(analysis) as tab:
        for _ in open_case(analysis).alarms:
            if not tab.text("#alarm-title").startswith("Asystole"):
                tab.press("a")
        assert tab.t == alarm.raised_s
        tab.page.fill("#alarm-note", AWKWARD_NAMES[3])
        tab.click("#verdicts [value=false]")
        tab.page.wait_for_url(f"**/#t={alarm.raised_s:.3f}")
        tab.page.reload()
        settle(tab.page)
        assert tab.page.input_value("#alarm-note") == AWKWARD_NAMES[3]
        assert tab.text(".event[aria-current=true] b") == "false"
        tab.page.select_option("#filter", "correction")
        assert AWKWARD_NAMES[3] in tab.text("#events")
        tab.click("#about")
        with tab.page.expect_download() as download:
            tab.page.click("text=verdicts_by_kind.csv")
        assert "asystole,1,0,1,0,0,0\n" in download.value.path().read_text()
    assert open_case(analysis).verdicts[alarm][:3] == ("false", AWKWARD_NAMES[3], "R1")


def test_calipers_put_on_the_drawn_peaks_measure_the_true_interval_to_a_sample(tab_on, recording, tmp_path):
    truth_s = cases.ecg().beats.time_s
    with tab_on(recording, "t=100.3&speed=100") as tab:
        pixels = tab.pixels("#strip", tmp_path / "strip.png")
        first_s, second_s = truth_s[truth_s.searchsorted(100.3) - 1 :][:2]
        ink = (pixels.max(axis=2) < 150)[36:150]  # the first lead, under the labels
        tops = np.where(ink.any(axis=0), ink.argmax(axis=0), 999)
        near = [round(tab.x_of(time_s)) + np.arange(-30, 30) for time_s in (first_s, second_s)]
        tab.drag("#strip", *(xs[tops[xs] == tops[xs].min()].mean() + 0.5 for xs in near))
        measured_ms = float(tab.text("#calipers").split()[0])
        assert measured_ms == pytest.approx(1000 * (second_s - first_s), abs=1000 / cases.FS)
        tab.press(".")
        assert float(tab.text("#calipers").split()[0]) == measured_ms + 4


def median_qtc(page):
    return int(re.search(r"QTc, ms[^\d]* \d+ (\d+) \d+", page.text)[1])


def test_a_dragged_t_end_outlasts_a_crash_and_changes_qtc_in_the_report(tab_on, analysis):
    before = median_qtc(report(analysis))
    with tab_on(analysis, "t=120") as tab:
        shown = int(tab.text("#qtc").split()[1])
        x = tab.data("#average", "t-end-x")
        tab.drag("#average", x, x + 40 * tab.data("#average", "pixels-per-ms"))
        tab.page.select_option("#t-end-span", "whole")
        tab.click("#t-end-apply")
        assert int(tab.text("#qtc").split()[1]) - shown == pytest.approx(42.5, abs=4)  # 40 ms at 72 bpm
        after = tab.text("#qtc")
        tab.server.process.kill()
        expect(tab.page.locator("#problems")).to_contain_text("The server does not answer")
        tab.page.close()
        tab.errors.clear()
    with tab_on(analysis, "t=120") as tab:
        assert tab.text("#qtc") == after
        assert tab.page.is_visible("#followed")
        corrected = report(analysis)
        assert median_qtc(corrected) - before == pytest.approx(42.5, abs=4)
        assert "follow 1 correction(s) by R1" in corrected.text
        tab.press("z")
    assert median_qtc(report(analysis)) == before


def test_beats_are_corrected_with_the_keys_and_a_second_tab_follows(tab_on, analysis, browser):
    first, second, third = cases.beats(open_case(analysis), 99, 102)[:3]
    with tab_on(analysis, "t=100") as tab:
        other = Tab(browser, f"{tab.server.address}#t={first.time_s}")
        tab.click("#strip", position={"x": tab.x_of(first.time_s) + 3, "y": 90})
        tab.press("v", "ArrowRight", "Delete")
        expect(other.page.locator("#beat")).to_contain_text("Beat V")
        other.press("s")
        other.page.close()
        tab.click("#strip", position={"x": tab.x_of(third.time_s + 0.4), "y": 90})
        tab.press("i")
        assert "no QT, as a corrected beat is not measured" in tab.text("#beat")
        tab.page.keyboard.down("Shift")
        tab.drag("#strip", tab.x_of(103), tab.x_of(104.5))
        tab.page.keyboard.up("Shift")
        tab.press("x")
        tab.page.fill("#ask-note", "vt")  # keys that would otherwise correct
        tab.press("Enter")
        expect(tab.page.locator("#toast")).to_contain_text("1.5 s excluded: vt")
    beats = cases.beats(open_case(analysis), 99, 102.5)
    assert [beat.time_s for beat in beats[:3]] == pytest.approx(
        [first.time_s, third.time_s, third.time_s + 0.4], abs=0.02
    )
    assert beats[0].label == "S"
    assert second not in beats


def test_a_shape_is_relabelled_whole_and_a_dot_leads_to_its_beat(tab_on, analysis):
    with tab_on(analysis, "t=120") as tab:
        pixels = tab.pixels("#plane", analysis / "plane.png")
        y, x = np.argwhere((pixels[:, :, 2] - pixels[:, :, 0] > 60) & (pixels[:, :, 1] > 100))[40].tolist()
        tab.click("#plane", position={"x": x, "y": y})
        assert tab.t in [beat.time_s for beat in cases.beats(open_case(analysis), 60, 120)]
        tab.press("r")
        assert tab.t == pytest.approx(300, abs=1)
        tab.press("u")
        assert tab.t == pytest.approx(350, abs=1)
        tab.press("Home", "4")
        count = tab.data(".shape[data-label=V] >> nth=0", "beats")
        tab.click(".shape[data-label=V] >> nth=0 >> button:text-is('P')")
        assert tab.data(".shape[data-label=P]", "beats") == count > 5
    assert sum(beat.label == "P" for beat in cases.beats(open_case(analysis))) == count


def test_a_typed_clock_time_leads_there_and_a_gap_looks_like_one(tab_on, recording, tmp_path, set_zone):
    set_zone("JST-9")
    with tab_on(recording) as tab:
        assert tab.page.input_value("#time") == "2027-01-15 17:00:00 JST"  # 08:00 UTC
        tab.type_time("17:02:32")
        assert tab.t == pytest.approx(152, abs=0.1)
        pixels = tab.pixels("#strip", tmp_path / "strip.png")[70:90]
        is_paper = (pixels[:, :, 0] > pixels[:, :, 2]).mean(axis=0) > 0.2
        assert [is_paper[round(tab.x_of(time_s))] for time_s in (149.9, 150.1, 154.9, 155.1)] == [
            True,
            False,
            False,
            True,
        ]
        tab.type_time("+5:00")
        assert tab.t == 300
        tab.click("#trends", position={"x": 108, "y": 80})
        assert tab.t == pytest.approx(0, abs=1)
        tab.type_time("03:00")
        expect(tab.page.locator("#toast")).to_contain_text("outside the recording, which runs from 2027-01-15 17:00:00")
        tab.errors.clear()


def test_a_strip_is_saved_at_true_scale_and_added_to_the_report(tab_on, recording):
    with tab_on(recording, "t=100") as tab:
        with tab.page.expect_download() as download:
            tab.click("#picture")
        with Image.open(download.value.path()) as image:
            per_mm, ink = image.info["dpi"][0] / 25.4, np.asarray(image.convert("L")) < 90
        rows, columns = np.nonzero(ink[round(12 * per_mm) : round(55 * per_mm), round(2 * per_mm) : round(8 * per_mm)])
        # The calibration pulse is 1 mV for 0.2 s, and the line has a width.
        assert np.ptp(rows) / per_mm == pytest.approx(10.25, abs=0.15)
        assert np.ptp(columns[rows < rows.min() + per_mm]) / per_mm == pytest.approx(5.25, abs=0.15)
        tab.press("k")
        tab.page.fill("#ask-note", "sinus rhythm")
        tab.press("Enter")
        expect(tab.page.locator("#toast")).to_contain_text("Saved")
    assert " UTC: sinus rhythm" in report(recording).text


def test_the_page_follows_a_running_stay_and_shows_names_as_text(tab_on, tmp_path, set_zone):
    set_zone("JST-9")
    names = {"bed": AWKWARD_NAMES[3], "patient": "<img src=x onerror=alert(1)>"}
    bed = cases.Bed(tmp_path, **names).until(60)
    with tab_on(bed.folder) as tab:
        assert tab.text("#title") == f"{names['bed']}, patient {names['patient']}"
        tab.press("End")
        cases.Bed(tmp_path, UTC + 600, bed.until(90).close(), **names).until(30).close()
        expect(tab.page.locator("#time")).to_have_value("2027-01-15 17:10:30 JST")


def test_a_damaged_recording_says_so_and_shows_the_rest(tab_on, recording):
    (recording / "ecg.dat").unlink()
    with tab_on(recording) as tab:
        assert "There is no ECG, as ecg.dat is missing" in tab.text("#problems")
        tab.press("a", "ArrowLeft", "4")
        assert tab.text("#beat").startswith("Beat ")


def test_times_are_the_reports_across_both_changes_of_summer_time(tab_on, tmp_path, set_zone):
    set_zone("CET-1CEST,M3.5.0,M10.5.0/3")
    spring, autumn = (datetime.fromisoformat(f"2027-{day}T00:59:30Z").timestamp() for day in ("03-28", "10-31"))
    first = cases.Bed(tmp_path, spring).until(60).close()
    second = cases.Bed(tmp_path, autumn, first).until(60).close()
    later_s, ticks = autumn - spring, 'async (span) => (await import("./clock.js")).ticks(...span, 10)'
    with tab_on(first) as tab:
        assert "CET (UTC+01:00), then CEST (UTC+02:00), then CET" in tab.text("#extent")
        for folder, from_s, texts in (
            (first, 0, {20: "2027-03-28 01:59:50 CET", 40: "2027-03-28 03:00:10 CEST"}),
            (second, later_s, {20: "2027-10-31 02:59:50 CEST", 40: "2027-10-31 02:00:10 CET"}),
        ):
            for time_s, text in texts.items():
                tab.type_time(text)
                assert (tab.t, tab.page.input_value("#time")) == (pytest.approx(from_s + time_s), text)
                cases.corrected(folder, KeepStrip(time_s))
            reported = report(folder).text
            assert [text for text in texts.values() if text not in reported] == []
        for from_s in (0, later_s):
            assert tab.page.evaluate(ticks, [from_s + 5, from_s + 55]) == pytest.approx(from_s + np.arange(10, 55, 10))
        tab.type_time("2027-10-31 02:00:10 CEST")  # an hour before the time that is on show
        assert tab.t == pytest.approx(later_s + 40 - 3600)
        for text, complaint in (("2027-03-28 02:30", "leaves an hour out"), ("03:00 EST", 'Leave out "EST"')):
            tab.type_time(text)
            expect(tab.page.locator("#toast")).to_contain_text(complaint)
        tab.errors.clear()


def test_the_dose_the_rhythm_and_the_counts_are_shown_and_follow_a_correction(tab_on, dosed):
    (window,) = cases.windows(open_case(dosed), 179, 180)
    with tab_on(dosed, "t=180") as tab:
        assert f"Rhythm: sinus · QTc {window.qtc_ms:.0f} ms ({window.qtc_lower_ms:.0f} to " in tab.text("#indices")
        assert f"global QT {window.qt_global_ms:.0f} ms" in tab.text("#indices")
        assert f"alternans {window.twa_uv:.0f} µV" in tab.text("#indices")
        x = tab.data("#average", "t-end-x")
        tab.drag("#average", x, x + 40 * tab.data("#average", "pixels-per-ms"))
        tab.page.select_option("#t-end-span", "on")
        tab.click("#t-end-apply")
        (moved,) = cases.windows(open_case(dosed), 179, 180)
        assert moved.qtc_since_dose_ms > window.qtc_since_dose_ms + 5
        expect(tab.page.locator("#indices")).to_contain_text(f"{moved.qtc_since_dose_ms:+.0f} ms since the dose")
        tab.page.select_option("#filter", "dose")
        assert "Dose: <b>sotalol</b>" in tab.text("#events")
        tab.page.goto(f"{tab.server.address}#t=60")
        expect(tab.page.locator("#time")).to_have_value(re.compile(":01:00 "))
        settle(tab.page)
        tab.press("ArrowRight", *["v", "ArrowRight", "ArrowRight"] * 6, "Home", "h")
        assert "Bigeminy for" in tab.text(".event[aria-current=true]")
        assert tab.t == pytest.approx(60, abs=1.5)  # where it began
        tab.click("#about")
        assert "bigeminy" in tab.text("#rhythms")


def test_every_trend_of_variability_is_doubted_in_af(tab_on, analysis):
    rows = list(csv.DictReader((analysis / "windows.csv").read_text(encoding="utf-8-sig").splitlines()))
    with (analysis / "windows.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"af_burden": 100} for row in rows)
    with tab_on(analysis, "t=120") as tab:
        for name in ("qtvi", "rmssd_ms", "qt_periodic_ms"):
            tab.page.select_option("#extra", name)
            settle(tab.page)
            assert tab.text("#trend-values").count("means nothing in AF") == 1, name


def test_a_recording_of_too_large_a_signal_does_not_flatten_the_next_on_the_page(tab_on, tmp_path):
    first = cases.Bed(tmp_path).until(30).close()
    cases.Bed(tmp_path, UTC + 30, first).until(90).close()

    def inked_heights():
        with tab_on(first) as tab:
            pixels = tab.pixels("#page", tmp_path / "page.png")
        return np.count_nonzero((pixels[len(pixels) * 2 // 5 :, 70:].max(axis=2) < 200).any(axis=1))

    usual, description = inked_heights(), json.loads((first / "recording.json").read_bytes())
    (first / "recording.json").write_text(json.dumps(description | {"gain": description["gain"] / 100}))
    assert inked_heights() == usual > 30


def test_a_hospital_monitors_waves_markers_and_values_are_shown_as_its_own(tab_on, tmp_path):
    with tab_on(hospital.recorded(tmp_path)) as tab:
        tab.page.select_option("#filter", "theirs")
        tab.press("ArrowDown")
        assert tab.t == 20
        assert f"Hospital monitor's alarms: {printable(hospital.HOSTILE)}; HR HIGH" in tab.text("#events")
        assert re.search(
            r"Heart rate: \d+ \(hospital monitor 71\).*\(hospital monitor 412\)", tab.text("#trend-values")
        )
        tab.press("3")
        pixels = tab.pixels("#strip", tmp_path / "strip.png")
        pressure, marker = ((np.abs(pixels - colour) < 24).all(axis=2) for colour in ((176, 24, 24), (11, 122, 92)))
        assert pressure[len(pixels) // 2 :].any(axis=0).mean() > 0.8
        assert [marker[38, round(tab.x_of(time_s)) - 1 :][:2].any() for time_s in (20.4, 20.9, 21.4)] == [
            True,
            False,
            True,
        ]
