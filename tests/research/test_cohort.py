from pathlib import Path

import pytest

from qtvlive.errors import InputError
from qtvlive.research.cohort import CohortRow, read_cohort
from qtvlive.research.records import find_records
from qtvlive.research.references import VENTRICULAR, References
from qtvlive.sources.formats.labels import Annotation

SHIPPED = sorted((Path(__file__).parents[2] / "replay" / "cohorts").glob("*.csv"))


@pytest.mark.parametrize(
    ("times", "span"),
    [
        ({}, (0, 2000)),
        ({"start_s": 100}, (100, 700)),
        ({"end_s": 900}, (300, 900)),
        ({"start_s": 100, "end_s": 200}, (100, 200)),
        ({"onset": 1000.0}, (400, 1000)),
        ({"onset": "labels"}, (900, 1500)),
    ],
)
def test_a_span_is_completed_from_what_the_row_gives(times, span):
    assert CohortRow("r", **times).span((0, 2000), 600, 1500) == span


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"onset": 300.0}, "only 0:05:00 is recorded"),
        ({"start_s": 1900}, "it ends at 0:33:20"),
        ({"start_s": 200, "end_s": 100}, "not before its end"),
        ({"onset": "labels"}, "no VT or VF"),
    ],
)
def test_a_span_that_the_record_cannot_fill_is_not_shortened(times, message):
    with pytest.raises(InputError, match=message):
        CohortRow("r", **times).span((0, 2000), 600, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,onsett\na,10\n", 'did you mean "onset"'),
        ("record,start\na,soon\n", 'line 2: start is "soon"'),
        ("record,group\n,a\n", "line 2 names no record"),
        ("record,group\n", "lists no records"),
    ],
)
def test_a_faulty_list_is_refused(tmp_path, text, message):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_cohort(tmp_path / "list.csv")


def test_records_are_found_beside_the_list_and_run_once(tmp_path):
    (tmp_path / "a.hea").touch()
    (tmp_path / "list.csv").write_text("Record;Group\na;x\na.hea;y\nb;y\n")
    (record,), (missing,) = find_records(read_cohort(tmp_path / "list.csv"))
    assert ([entry.group for entry in record.entries], missing.record) == (["x", "y"], "b")


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_list_reads_and_repeats_no_row(path):
    entries = read_cohort(path)
    assert len(set(entries)) == len(entries) >= 10


def test_touching_episodes_join_and_an_open_bracket_lasts_to_the_end():
    notes = [(10, "(VT"), (15, "(N"), (100, "(VT"), (110, "(VFL"), (125, "(NOISE")]
    references = References([*(Annotation(time_s, "+", note) for time_s, note in notes), Annotation(200, "[")])
    assert references.rhythm_spans(VENTRICULAR, 300) == [(10, 15), (100, 125), (200, 300)]
    assert references.first_onset_s(300) == 100


def test_a_numbered_patient_is_a_row_and_a_comment_is_not(tmp_path):
    (path := tmp_path / "list.csv").write_text("patient,record\n#1,a\n# 2 left, sadly, early\n#p3,c\n#12,d\n,\n")
    assert [(entry.patient, entry.record) for entry in read_cohort(path)] == [("#1", "a"), ("#12", "d")]
    path.write_text("record,patient\n#100,a\n101,#2\n")
    assert [(entry.patient, entry.record) for entry in read_cohort(path)] == [("#2", "101")]


def test_the_error_of_a_formula_is_refused(tmp_path):
    (path := tmp_path / "list.csv").write_text("start,record\n10,a\n#DIV/0!,b\n")
    with pytest.raises(InputError, match='line 3: start is "#DIV/0!"'):
        read_cohort(path)


def test_letter_case_and_spacing_make_no_second_group_or_patient(tmp_path):
    (path := tmp_path / "list.csv").write_text("record,patient,group\na,P1,at rest\nb,p1,At  Rest\nA,,vt\n")
    found = [(entry.patient, entry.group) for entry in read_cohort(path)]
    assert found == [("P1", "at rest"), ("P1", "at rest"), ("A", "vt")]


def test_a_spreadsheets_numbers_and_a_line_break_in_a_cell_are_read(tmp_path):
    (path := tmp_path / "list.csv").write_text('record,note,start\na,"sat,\nstood","1,200.5"\nb,5" away,1.0E+01\n')
    assert [(entry.record, entry.start_s) for entry in read_cohort(path)] == [("a", 1200.5), ("b", 10)]
