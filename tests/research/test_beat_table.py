import numpy as np
import pytest

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.research.beat_table import is_beat_table, read_beat_table
from qtvlive.research.loading import table_case
from qtvlive.sources.base import SourceOptions


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, options=None, encoding="utf-8"):
        (tmp_path / "beats.csv").write_text(text, encoding=encoding)
        return read_beat_table(str(tmp_path / "beats.csv"), options)

    return write_and_read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("rr_ms,qt_ms\n800,400.5\n810,402\n", "utf-8"),
        ("RR (s);QT (s)\r\n0,8;0,4005\r\n0,81;0,402\r\n", "utf-8-sig"),
        ("RR and QT of patient 3\nQT interval\tRR interval\n400.5\t800\n402\t810\n", "utf-16"),
        ("# by hand\n  RR    QT\n  0.8   400.5\n\n  0.81  402\n", "utf-8"),
    ],
)
def test_the_same_beats_are_read_however_they_were_saved(read, text, encoding):
    beats = read(text, encoding=encoding).beats
    found = [(beat.time_s, beat.rr_ms, beat.qt_ms) for beat in beats]
    assert np.array(found) == pytest.approx(np.array([(0.8, 800, 400.5), (1.61, 810, 402)]))


def test_a_guessed_unit_and_zeros_are_noted(read):
    table = read("rr,qt_ms\n0.8,400\n0.8,0\n0.8,NaN\n")
    assert [beat.qt_ms for beat in table.beats] == [400, None, None]
    assert table.notes == ["rr is read as seconds", "qt_ms is 0 in 1 rows, which counts as not measured"]


def test_no_pair_bridges_a_deleted_row(read):
    beats = read("time_s,rr_ms,qt_ms\n" + "".join(f"{time},1000,400\n" for time in (1, 2, 3, 5, 6))).beats
    assert [beat.usable for beat in beats[1:]] == [True, True, False, True]


def test_a_corrected_label_overrules_the_old_usable_flag_and_so_drops_the_next_beat(read):
    table = read(
        "rr_ms,qt_ms,label,usable\n" + "".join(f"800,400,{cells}\n" for cells in ("N,1", "V,1", "N,1", "L,", "N,0"))
    )
    assert table_case(table, Config()).beats()["usable"].tolist() == [True, False, False, True, False]


def test_a_corrected_qt_moves_the_t_end(read):
    (beat,) = read("time_s,rr_ms,qrs_onset_s,t_end_s,qt_ms\n1,800,0.95,1.35,420\n").beats
    assert beat.t_end_s == pytest.approx(1.37)


def test_a_span_keeps_respiration_with_its_beats(read):
    table = read(
        "rr_ms,qt_ms,resp\n" + "".join(f"1000,400,{n}\n" for n in range(1, 10)), SourceOptions(start_s=3, duration_s=2)
    )
    assert [beat.time_s for beat in table.beats] == table.respiration.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("800,400\n810,402\n", "no header row"),
        ("rr_ms,qt_ms\n", "has no beats"),
        ("rr_ms,qt_ms\n,400\n", "rr_ms column .* is empty"),
        ("rr_ms,qt_ms\n800,400\n800,long\n", 'line 3: qt_ms is "long"'),
        ("rr_ms,qt_ms\n800,400\n800,inf\n", 'line 3: qt_ms is "inf"'),
        ("rr_ms,qt_ms\n800,400\n-800,400\n800,400\n", 'line 3: rr_ms is "-800"'),
        ("rr_ms,qt_ms\n800,400\n800,4000\n800,400\n", 'line 3: qt_ms is "4000"'),
        ("rr_ms,qt_ms\n0.8,0.4\n", "median rr_ms .* is 0.8"),
        ("rr_ms,qt_ms\n400,800\n", "swapped"),
        ("rr_ms,qt_ms\n800,400,5\n", "line 2 has more cells"),
        ("rr_ms,rr_s,qt_ms\n800,0.8,400\n", "both rr_ms and rr_s"),
        ("rr_ms,qt_ms,label\n800,400,X\n", 'line 2: label is "X"'),
        ("time_s,rr_ms,qt_ms\n2,800,400\n1,800,400\n", 'line 3: time_s is "1"'),
        ("time_s,rr_ms,qt_ms\n800,800,400\n1600,800,400\n", "does not advance by RR"),
    ],
)
def test_a_faulty_table_is_refused_with_the_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_ecg_export_is_no_beat_table(tmp_path):
    (tmp_path / "ecg.csv").write_text("time,ecg,rr,qt\n0,0.1,800,400\n")
    assert not is_beat_table(str(tmp_path / "ecg.csv"))


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "#####"])
def test_a_row_that_starts_with_a_spreadsheets_error_stays_a_beat(read, error):
    table = read(f"qt_ms,rr_ms\n400,800\n{error},810\n# checked, twice\n######\n402,820\n")
    assert [(beat.rr_ms, beat.qt_ms) for beat in table.beats] == [(800, 400), (810, None), (820, 402)]
    assert table.notes == ["line 3: qt_ms holds a spreadsheet's error, which counts as not measured"]


def test_a_numbered_patient_is_no_comment_and_a_row_that_is_commented_out_is_noted(read):
    assert len(read("patient,rr_ms,qt_ms\n#1,800,400\n# 1 lay down, then sat\n#1,810,402\n").beats) == 2
    table = read("rr_ms,qt_ms\n800,400\n#810,402\n# a, long, remark\n820,404\n")
    assert [beat.rr_ms for beat in table.beats] == [800, 820]
    assert table.notes == ["line 3: a row of numbers that starts with # is left out as a comment"]


@pytest.mark.parametrize(
    "text",
    [
        'time_s,rr_ms,qt_ms\n1,987.5,400\n,,\n2.1,"1,105.69",402\n,,\n,,\n',
        "rr_ms;qt_ms\n987,5;400\n1.105,69;402\n;\n;\n",
        "rr_ms\tqt_ms\n987.5\t400\n1 105.69\t402\n",
    ],
)
def test_grouped_thousands_and_rows_of_separators_are_read(read, text):
    assert [beat.rr_ms for beat in read(text).beats] == [987.5, 1105.69]


def test_a_t_end_that_qt_contradicts_is_pointed_out(read):
    table = read("time_s,rr_ms,qrs_onset_s,t_end_s,qt_ms\n1,800,0.95,1.35,400.4\n1.8,800,1.75,2.17,400\n")
    assert [beat.qt_ms for beat in table.beats] == [400.4, 400]
    assert table.notes == [
        "line 3: t_end_s minus qrs_onset_s differs from qt_ms; qt_ms is used, so correct it too if you move a mark"
    ]


def test_a_row_of_totals_is_no_beat(read):
    table = read("beat,rr_ms,qt_ms\n1,800,400\n2,810,402\nMean,805,401\n")
    assert (len(table.beats), table.notes) == (2, ["line 4: a row of totals is left out"])
