"""`report` and `export`, on folders whose events are the simulated patient's truth."""

import json
import re
import shutil
import stat
from datetime import datetime
from html.parser import HTMLParser

import edfio
import numpy as np
import pytest
import wfdb
from scipy.spatial import KDTree

from qtvlive.cli import main
from qtvlive.config import Config
from qtvlive.engine.indices.log import quadrant_points
from qtvlive.events import Beat, Window
from qtvlive.outputs.base import Noted, Reported
from qtvlive.outputs.recorder import Recorder
from qtvlive.report import moments, page, paper
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store.absences import Absence
from qtvlive.store.analysed import write_summary
from qtvlive.store.case import Case
from qtvlive.store.correcting import rows_of
from qtvlive.store.frames import frame_of
from qtvlive.store.opening import open_case
from qtvlive.store.tables import Tables
from qtvlive.stream import Gap
from tests.outputs.driving import AWKWARD_NAMES, Driver, alarm, beat, source_info
from tests.sources.formats.files import read

ECG = SimulatedEcg(Patient(leads=2, lability_ms=5, episodes=(Episode("vt", 100, 110),)), 130)
CONFIG = Config().changed({"window": {"length_s": 30}, "warnings": {"baseline_s": 30, "min_pairs": 20}})
TRUTH = zip(ECG.beats.time_s.tolist(), ECG.beats.label.tolist(), ECG.beats.rr_ms, ECG.beats.qt_ms, strict=True)
BEATS = [beat(time_s, label, float(np.nan_to_num(rr)) or None, float(qt)) for time_s, label, rr, qt in TRUTH]
WINDOWS = [Window(10.0, reason="too few pairs (3 of 50); no QTc")] + [
    Window(float(time_s), 35, hr_bpm=72.0, qtc_ms=410.0, qtrr_nn=time_s / 4, qtrr_pn=11.5)
    for time_s in range(20, 130, 10)
]
ALARMS = [
    alarm("pre_vt_drift", 1, 80.0),
    alarm("vt", 2, 102.0),
    alarm("vt", 2, 102.0, 113.0, "180 bpm"),
    alarm("noise", 3, 118.0, 124.0),
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.text += " " * (tag in ("td", "th"))

    def handle_data(self, data):
        self.text += data

    def of_class(self, name):
        return [attributes for _, attributes in self.tags if attributes.get("class") == name]


def record(parent, alarms=ALARMS, mark="Mark: turned", bed="ICU 3", patient="P1", **source):
    info = source_info(**source)
    driver = Driver(Recorder(parent, info), info, bed, patient, CONFIG)
    for item in (ECG.samples[:30000], Gap(1250), ECG.samples[31250:]):
        driver.give(item)
    for event in (*BEATS, *WINDOWS, *alarms):
        driver.send(Reported, event)
    driver.send(Noted, "mark", mark)
    driver.output.close()
    return next(parent.iterdir())


def report(folder, *options):
    assert main(["report", str(folder), *options]) == 0
    return Page(folder / "report.html")


def vertices(path):
    """Of an SVG path made of M and l, in mm."""
    runs = (np.array(re.findall(r"-?\d+", run), float).reshape(-1, 2) for run in path.split("M")[1:])
    return np.concatenate([run.cumsum(axis=0) for run in runs]) / paper.MM


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recordings"))


@pytest.fixture(scope="module")
def whole(recording):
    return report(recording)


@pytest.fixture
def analysis(tmp_path):
    wfdb.wrsamp("holter", 250, ["mV"] * 2, ["II", "V5"], ECG.samples, fmt=["16"] * 2, write_dir=tmp_path)
    with Tables(tmp_path / "out") as tables:
        tables.write([*BEATS, *WINDOWS, *ALARMS])
    facts = {"source_options": {"leads": [], "start_s": 0.5}, "kind": "replay", "fs": 250, "leads": ["II", "V5"]}
    facts |= {"start_s": 0.5, "end_s": 130, "notes": [], "settings": CONFIG.to_dict(), **tables.counts()}
    write_summary(tmp_path / "out", str(tmp_path / "holter"), [tmp_path / "holter.hea", tmp_path / "holter.dat"], facts)
    return tmp_path / "out"


def test_the_page_tells_what_happened_and_when(whole):
    for told in (
        "Bed ICU 3, patient P1",
        f"Beats {len(BEATS)} (",
        "2027-01-15 08:01:42 UTC *** Ventricular tachycardia 11.0 s 0.0 s 11.0 s 180 bpm",
        "** QT-RR drift to the end",
        "Not analysed 7.0 s of 0:02:10 (5.4%)",
        "ECG too noisy 2.0 s Not monitored 5.0 s",
        "too few beats 10.0 s",
        "Mark: turned",
    ):
        assert told in whole.text
    assert "TEST DATA" not in whole.text
    assert len(whole.of_class("strip")) == 3


def test_quadrants_are_shown_at_baseline_and_at_each_warning_with_the_reported_shares(whole):
    shown = re.findall(
        r"(Baseline|QT-RR drift|Before VT|At the end), 2027-01-15 (\S+) UTC PP --% PN 11.5% NN (\S+)%", whole.text
    )
    assert shown[:3] == [
        ("Baseline", "08:00:30", "7.5"),
        ("QT-RR drift", "08:01:20", "20.0"),
        ("Before VT", "08:01:42", "25.0"),
    ]
    pairs = sum(each.time_s > 50 and each.reported_s <= 80 for each in BEATS) - 1
    assert whole.of_class("points")[1]["d"].count("M") == pairs
    assert whole.text.count("II, 100 mm/s") == 4
    known = [each for each in BEATS if each.usable and each.reported_s <= 30]
    assert f"{len(known)} beats, the last at 2027-01-15 08:00:{int(known[-1].time_s)} UTC" in whole.text


def test_a_shorter_rr_with_a_longer_qt_is_drawn_up_and_to_the_left_and_no_pair_bridges_a_dropped_beat():
    beats = [beat(1, "N", 800, 400), beat(2, "N", 760, 404), beat(3, "V"), beat(4, "N", 900, 380)]
    points = quadrant_points(rows_of(frame_of(Beat, beats)), CONFIG.window)
    np.testing.assert_allclose(points, [[-5, 1]])
    assert paper.quadrants(points, (10, 2)).path == f"M{-paper.QUADRANT_HALF // 2} {-paper.QUADRANT_HALF // 2}h0"


def test_the_page_needs_nothing_else_and_is_private(whole, recording):
    links = [value for _, attributes in whole.tags for name, value in attributes.items() if name in ("src", "href")]
    assert {link[:5] for link in links if not link.startswith("#")} == {"data:"}
    assert not re.search(r"url\(|@import", whole.text)
    assert stat.S_IMODE((recording / "report.html").stat().st_mode) == 0o600


def test_a_strip_is_true_to_25_mm_per_s_and_10_mm_per_mv(whole):
    drawn = vertices(whole.of_class("ecg")[2]["d"])  # lead II at the VT alarm
    expected = np.column_stack([5 + 25 * np.arange(2500) / 250, -10 * ECG.samples[95 * 250 : 105 * 250, 0]])
    expected[:, 1] += drawn[0, 1] - expected[0, 1]
    line = np.linspace(drawn[:-1], drawn[1:], 100).reshape(-1, 2)
    assert KDTree(line).query(expected)[0].max() < 0.2  # mm
    sheet = next(attributes for _, attributes in whole.tags if attributes.get("aria-label") == "ECG")
    assert (sheet["style"].split(";")[0], sheet["viewbox"].split()[2]) == ("width:255mm", str(255 * paper.MM))


def test_no_line_is_drawn_through_a_gap(whole):
    x, _ = vertices(whole.of_class("ecg")[4]["d"]).T  # the gap starts 9 s into the strip
    assert x.max() == pytest.approx(5 + 25 * 9, abs=0.2)
    holed = np.array([[0.0], [1], [np.nan], [1], [0]], np.float32)
    assert paper.strip(holed, 250, ["II"], paper.Scale(), [], 1).traces[0].path.count("M") == 2


def test_a_trace_that_is_too_tall_is_halved_and_says_so():
    (trace,) = paper.strip(5 * ECG.samples[:2500, :1], 250, ["II"], paper.Scale(), [], 1).traces
    assert trace.label == "II, 5 mm/mV"
    assert np.ptp(vertices(trace.path)[:, 1]) == pytest.approx(25 * np.ptp(ECG.samples[:2500, 0]), abs=0.1)


def test_in_an_unknown_unit_an_asystole_stays_flat():
    scale = paper.Scale.for_unknown_unit(np.array([-900.0]), [])
    flat = np.random.default_rng(0).normal(512, 5, (2500, 1))
    (trace,) = paper.strip(flat, 250, ["A0"], scale, [], 1).traces
    assert (trace.label, trace.pulse) == ("A0, uncalibrated, size 1", "")
    assert np.ptp(vertices(trace.path)[:, 1]) < 1


def test_the_average_beat_has_the_patients_shape_and_qt(recording):
    case = open_case(recording)
    (baseline,) = (moments.moment_at(case, *each) for each in moments.baseline_times(case))
    (ecg,) = case.ecg(baseline.span)
    average = moments.median_beat(baseline.averaged, ecg, 1)
    one = np.interp(BEATS[9].time_s + average.time_ms / 1000, np.arange(ECG.length) / 250, ECG.samples[:, 0])
    assert np.corrcoef(average.mv, one)[0, 1] > 0.98
    assert average.t_end_ms - average.qrs_onset_ms == pytest.approx(np.median(ECG.beats.qt_ms[:35]), abs=3)


def test_no_close_up_spans_a_relearning_and_the_baseline_behind_a_later_one_has_a_caveat(analysis, whole):
    first = next(each for each in BEATS if each.time_s > 70)
    beats = [each._replace(usable=False, reason="learning again") if each is first else each for each in BEATS]
    with Tables(analysis) as tables:
        tables.write([*beats, *WINDOWS, alarm("relearning", 9, 70.0, 100.0), *ALARMS])
    case = open_case(analysis)
    starts_s = [moments.window_beats(case, time_s)["time_s"].iloc[0] for time_s in (60, 80)]
    assert starts_s == [pytest.approx(30.5, abs=0.5), pytest.approx(first.time_s, abs=0.001)]
    caveat = "grey: baseline (the lead may have changed)"
    assert (caveat in report(analysis).text, caveat in whole.text) == (True, False)


def test_overlapping_causes_of_blindness_are_counted_once():
    alarms = [alarm("noise", 1, 5.0, 30.0), alarm("lead_off", 2, 10.0, 20.0), alarm("no_data", 3, 42.0), alarm("vf")]
    assert Case.of(alarms, 6, 50, CONFIG, unrecorded=[Absence(40, 45, "not_monitored")]).absences == [
        (6, 10, "noise"),
        (10, 20, "lead_off"),
        (20, 30, "noise"),
        (40, 50, "not_monitored"),
    ]


def test_with_too_many_alarms_the_gravest_keep_their_strips_and_the_page_says_so(
    tmp_path, monkeypatch, recording, whole
):
    limit = (recording / "report.html").stat().st_size + 30_000
    monkeypatch.setattr(page, "PAGE_BYTES", limit)
    monkeypatch.setattr(page, "MOST_ALARMS", 30)
    alarms = [alarm("noise", second, second, second + 0.5) for second in range(10, 90)]
    crowded = report(record(tmp_path, [*alarms, *(alarm("vt", 100 + n, 102.0 + n, 120.0) for n in range(5))]))
    count = len(crowded.of_class("strip"))
    assert f"30 of the 85 alarms are listed and {count} have a strip" in crowded.text
    assert crowded.text.count("Ventricular tachycardia, began ") == 5 < count < 30
    assert next(tmp_path.glob("*/report.html")).stat().st_size < limit


def test_a_part_has_its_own_alarms_and_still_the_baseline(tmp_path):
    part = report(record(tmp_path), "--start", "1:00", "--duration", "30")
    assert (
        "Baseline, 2027-01-15 08:00:30 UTC" in part.text,
        "QT-RR drift" in part.text,
        "tachycardia" in part.text,
    ) == (
        True,
        True,
        False,
    )


def test_names_stay_text_and_test_data_is_marked_on_each_figure(tmp_path):
    name = " ".join(AWKWARD_NAMES)
    folder = record(
        tmp_path, [alarm("vf", 1, 50.0, detail=name)], name, name, name, simulator=True, lead_names=(name, "V5")
    )
    awkward = report(folder)
    assert "script" not in {tag for tag, _ in awkward.tags}
    assert awkward.text.count("<script>alert(1)</script> ../../up =1+1 Zoë 床 $x^$ {{7*7}}") >= 7
    assert "TEST DATA: simulated, not a live patient" in awkward.text
    assert len(awkward.of_class("test")) == [tag for tag, _ in awkward.tags].count("figure")
    assert main(["export", str(folder)]) == 0
    origin, raised, gap = wfdb.rdann(str(folder / "ecg"), "alarms").aux_note
    assert ("TEST DATA" in origin, gap) == (True, "not monitored for 5.0 s")
    assert json.loads(f'"{raised}"') == f"TEST vf raised high {name}"


def test_a_recording_with_nothing_in_it_still_has_a_report_and_annotations(tmp_path, capsys):
    driver = Driver(Recorder(tmp_path, source_info()))
    driver.send(Reported, alarm("no_data", 1_000_001, 2.0))
    driver.elapsed_s = 600
    driver.send(Noted, "mark", "Mark")
    driver.tick(stale="no data")
    folder = next(tmp_path.iterdir())
    text = report(folder).text
    driver.output.close()
    for told in (
        "was not closed",
        "Not analysed 0:10:00 of 0:10:00",
        "no strips or average beats",
        "No beat was usable",
    ):
        assert told in text
    assert main(["export", str(folder), "--edf"]) == 2
    assert "there is no ECG to export" in capsys.readouterr().err
    assert main(["export", str(folder)]) == 0
    assert wfdb.rdann(str(folder / "ecg"), "beats").symbol == ['"']


def test_an_analysis_gets_its_strips_from_the_input(analysis, whole):
    analysed = report(analysis)
    assert "TEST DATA: replayed" in analysed.text
    ours, recorded = (vertices(each.of_class("ecg")[2]["d"]) for each in (analysed, whole))
    np.testing.assert_allclose(np.ptp(ours, axis=0), np.ptp(recorded, axis=0), atol=0.1)
    np.testing.assert_allclose(ours[ours[:, 1].argmin()], recorded[recorded[:, 1].argmin()], atol=0.2)


@pytest.mark.parametrize(
    ("content", "why"), [(bytes(130_000), "has changed since"), (None, "cannot be read again")], ids=["changed", "gone"]
)
def test_no_strip_is_drawn_from_an_input_that_is_not_the_one_analysed(analysis, content, why):
    signal = analysis.parent / "holter.dat"
    signal.write_bytes(content) if content else signal.unlink()
    blind = report(analysis)
    assert (why in blind.text, blind.of_class("ecg"), len(blind.of_class("points"))) == (True, [], 4)


def test_annotations_line_up_with_the_recorded_samples(tmp_path):
    driver = Driver(Recorder(tmp_path, source_info()), source_info(start_sample=2500))
    driver.give(ECG.samples[2500:])
    beats = [each for each in BEATS if each.time_s > 10]
    for event in (*beats, *ALARMS):
        driver.send(Reported, event)
    driver.output.close()
    folder = next(tmp_path.iterdir())
    assert main(["export", str(folder)]) == 0
    found, alarms = (wfdb.rdann(str(folder / "ecg"), annotator) for annotator in ("beats", "alarms"))
    assert found.symbol[1:] == [each.label for each in beats]
    peaks = found.sample[np.array(found.symbol) == "N"]
    assert wfdb.rdrecord(str(folder / "ecg")).p_signal[peaks, 0].min() > 0.8 * ECG.samples[:20000, 0].max()
    assert list(zip(alarms.sample[1:] / 250 + 10, alarms.aux_note[1:], strict=True))[:3] == [
        (80, "pre_vt_drift raised medium"),
        (102, "vt raised high 180 bpm"),
        (113, "vt cleared"),
    ]


def test_vf_is_an_episode_among_the_beats_and_one_that_lasts_ends_with_the_recording(tmp_path):
    folder = record(tmp_path, [*ALARMS, alarm("vf", 4, 50.0, 60.0), alarm("vf", 5, 125.0)])
    assert main(["export", str(folder)]) == 0
    found = wfdb.rdann(str(folder / "ecg"), "beats")
    episodes = [(symbol, sample / 250) for symbol, sample in zip(found.symbol, found.sample, strict=True)]
    assert [each for each in episodes if each[0] in "[]"] == [("[", 50), ("]", 60), ("[", 125), ("]", 130)]


def test_wave_marks_have_a_file_of_their_own_in_the_form_of_the_qt_database(recording, tmp_path):
    assert main(["export", str(recording), "--out", str(tmp_path)]) == 0
    found, first = wfdb.rdann(str(tmp_path / "ecg"), "waves"), BEATS[0]
    assert ("".join(found.symbol[1:6]), found.num[1:6].tolist()) == ("(N)t)", [1, 0, 1, 0, 2])
    times_s = [first.qrs_onset_s, first.time_s, first.qrs_onset_s + 0.09, first.t_peak_s, first.t_end_s]
    np.testing.assert_allclose(found.sample[1:6] / 250, times_s, atol=0.0021)
    assert found.symbol.count("t") == len(BEATS)


def exported_edf(folder, name="ecg"):
    assert main(["export", str(folder), "--edf"]) == 0
    edf = edfio.read_edf(folder / f"{name}_annotated.edf")
    return edf, {each.text: (each.onset, each.duration) for each in edf.annotations}


def test_an_edf_export_holds_the_ecg_its_holes_and_its_events(tmp_path):
    folder = record(tmp_path)
    edf, told = exported_edf(folder)
    assert (edf.reserved, edf.patient.code, edf.labels) == ("EDF+C", "P1", ("ECG II", "ECG V5"))
    assert datetime.combine(edf.startdate, edf.starttime) == datetime(2027, 1, 15, 8)
    assert [told[text] for text in ("vt high 180 bpm", "no ECG in V5")] == [(102, 11), (120, 5)]
    assert {"Mark: turned", "bed ICU 3", "pre_vt_drift medium"} <= set(told)
    beats_s = [each.onset for each in edf.annotations if each.text.startswith("beat ")]
    np.testing.assert_allclose(beats_s, ECG.beats.time_s, atol=1e-4)
    samples = np.column_stack([signal.data for signal in edf.signals])
    np.testing.assert_allclose(samples[:30000], ECG.samples[:30000], atol=1e-4)
    assert (edf.signals[0].digital == -32768).nonzero()[0].tolist() == list(range(30000, 31250))
    assert len(read(str(folder / "ecg_annotated.edf")).samples) == len(ECG.samples)


@pytest.mark.parametrize("fs", [513.625, 247.3])
def test_annotations_keep_their_samples_in_an_edf_export_at_an_odd_rate(tmp_path, capsys, fs):
    edf, told = exported_edf(record(tmp_path, [alarm("vt", 1, 30.0)], fs=fs))
    rate = edf.signals[0].sampling_frequency
    assert (rate, told["vt high"][0] * rate) == (pytest.approx(fs, rel=4e-5), pytest.approx(30 * fs, abs=0.01))
    assert ("gives the rate as" in capsys.readouterr().err) == (rate != fs)


def test_names_stay_text_in_an_edf_export_and_test_data_is_marked(tmp_path):
    name = "Zoë 床\x14\x00 a very long name"
    edf, told = exported_edf(record(tmp_path, ALARMS, name, name, name, simulator=True, lead_names=(name, "V5")))
    assert edf.patient.code == "X"
    assert {"patient Zoë 床\\x14\\x00 a very long name", "TEST vt high 180 bpm"} <= set(told)
    assert any("TEST DATA" in text for text in told)


def test_an_edf_export_of_an_analysis_needs_its_input(analysis, capsys):
    edf, told = exported_edf(analysis, "holter")
    np.testing.assert_allclose(edf.signals[1].data[:1000], ECG.samples[125:1125, 1], atol=1e-3)
    assert told["TEST vt high 180 bpm"] == (101.5, 11)
    (analysis.parent / "holter.dat").unlink()
    assert main(["export", str(analysis), "--edf"]) == 2
    assert "no ECG to export, as the input cannot be read again" in capsys.readouterr().err


def test_annotations_of_an_analysis_count_from_the_inputs_first_sample(analysis):
    assert main(["export", str(analysis.parent), "--out", str(analysis.parent)]) == 0
    found = wfdb.rdann(str(analysis.parent / "holter"), "beats")
    np.testing.assert_allclose(found.sample[1:], ECG.beats.time_s * 250, atol=0.51)


def test_a_table_that_cannot_be_read_is_named_and_the_rest_is_reported(analysis, capsys):
    (analysis / "beats.csv").write_text("time_s;label\n1,5;N\n")
    text = report(analysis).text
    told = "beats.csv cannot be read (its first row is not as `qtvlive analyze` wrote it)"
    assert (told in text, told in capsys.readouterr().err) == (True, True)
    assert ("Not analysed 0:02:09 of 0:02:09 (100.0%)" in text, "Ventricular tachycardia" in text) == (True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report nowhere", "is no recording or analysis"),
        ("export .", "name one of them, such as out"),
        ("report out --out out/beats.csv", "ends in .html"),
        ("report out --start 9:00", "past the end, 0:02:10"),
        ("report broken", "is not as `qtvlive analyze` wrote it"),
        ("export out --out holter.dat", "give another --out"),
    ],
)
def test_bad_input_gets_one_line(analysis, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(analysis.parent)
    (shutil.copytree(analysis, analysis.with_name("broken")) / "summary.json").write_text("{}")
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
