import pytest
from hypothesis import given
from hypothesis import strategies as st

from qtvlive.text import clock_seconds, clock_text, file_name, printable, table_cell


@given(st.lists(st.sampled_from([*"a ./\\:床\0\n\r\x1b\x9b\u202e\u2028\udc80", "床" * 99])).map("".join))
def test_any_text_becomes_one_harmless_line_and_one_file_name(text):
    assert not set(printable(text)) & set("\n\r\x1b\x9b\u202e\u2028")
    name = file_name(text)
    assert 0 < len(name.encode()) < 255
    assert not set(name) & set("/\\\0")
    assert not name.startswith(".")


def test_ordinary_text_is_kept_and_formulas_are_disarmed():
    assert printable("Bett 3, Süd 床") == table_cell("Bett 3, Süd 床") == "Bett 3, Süd 床"
    assert table_cell(" =1+1") == "' =1+1"


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1:30", 90), ("1:00:01,5", 3601.5), ("1:60", None), ("-1", None)]
)
def test_times_are_read_as_seconds_or_from_a_clock(text, seconds):
    assert clock_seconds(text) == seconds


@given(st.integers(0, 10**7))
def test_a_written_time_reads_back(seconds):
    assert clock_seconds(clock_text(seconds)) == seconds
