import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from qtvlive.dashboard.bell import Bell
from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.ecg import Gain, Paper, draw_height_bar, draw_trace
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.plot import band_dots
from qtvlive.ward.history import Strip

BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def dots_of(canvas):
    patterns = np.vectorize(lambda cell: ord(cell) - 0x2800 if "\u2800" <= cell <= "\u28ff" else 0)(canvas.cells)
    return np.block([[(pattern & BITS) > 0 for pattern in row] for row in patterns])


def trace(samples, fs, *, sweep=False, gain=None):
    canvas, gain = Canvas.blank(50, 8), gain or Gain()
    strip = Strip(0, fs, samples[:, None].astype(np.float32), ())
    draw_trace(canvas, strip, 0, Paper(100, 25, strip.end_s, sweep), gain, Ink.ECG)
    return canvas, gain


@given(
    fs=st.sampled_from([100, 128, 250, 360, 513.625, 8000]),
    at_s=st.floats(2.5, 5.8),
    height=st.sampled_from([-3.0, 1.5]),
    offset=st.sampled_from([0, -300, 20_000]),
    sweep=st.booleans(),
)
def test_a_peak_of_one_sample_is_drawn_to_its_full_height_in_its_place(fs, at_s, height, offset, sweep):
    samples = np.full(round(6 * fs) + 1, float(offset))
    peak = round(at_s * fs)
    samples[peak] += height
    canvas, gain = trace(samples, fs, sweep=sweep)
    rows, columns = np.nonzero(dots_of(canvas))
    assert np.ptp(rows) == pytest.approx(abs(height) / (gain.top - gain.bottom) * 31, abs=1)
    tip = columns[rows.argmin() if height > 0 else rows.argmax()]
    expected = peak / fs * 25 - (0 if sweep else 50)
    assert abs((tip + 0.5 - expected + 50) % 100 - 50) <= 0.51


@given(st.lists(st.floats(-2, 2), min_size=20, max_size=20))
def test_a_line_never_breaks(values):
    dots = band_dots(Canvas.blank(10, 5), np.array(values), np.array(values), -1, 1)
    for left, right in zip(dots.T, dots.T[1:], strict=False):
        assert np.abs(np.flatnonzero(left)[:, None] - np.flatnonzero(right)).min() <= 1


def test_a_gap_is_shaded_and_never_drawn_as_a_flat_line():
    samples = np.zeros(1500)
    samples[1000:1250] = np.nan
    canvas, _ = trace(samples, 250)
    assert np.flatnonzero((canvas.cells == "░").all(axis=0)).tolist() == list(range(25, 37))
    assert np.flatnonzero(~dots_of(canvas).any(axis=0)).tolist() == list(range(50, 75))


def test_the_noise_of_asystole_is_not_magnified():
    canvas, _ = trace(np.random.default_rng(0).normal(0, 0.01, 1500), 250)
    assert np.ptp(np.nonzero(dots_of(canvas))[0]) <= 3


@pytest.mark.parametrize("span", [None, 8.0, 4.0, 1.5])
def test_the_scale_bar_is_as_high_as_a_pulse_of_one_millivolt(span):
    samples = np.zeros(1500)
    samples[1000:1050] = 1
    canvas, gain = trace(samples, 250, gain=Gain(span))
    bar = Canvas.blank(1, 8)
    assert draw_height_bar(bar, gain, calibrated=True) == "1 mV"
    assert np.ptp(np.nonzero(dots_of(bar))[0]) == np.ptp(np.nonzero(dots_of(canvas))[0])
    assert "mV" not in draw_height_bar(bar, gain, calibrated=False)


@given(
    text=st.text(st.characters() | st.sampled_from("床\x1b\x9b\u202e\u0301\u200d\n[]"), max_size=15),
    x=st.integers(0, 12),
    ascii_only=st.booleans(),
)
def test_any_text_stays_printable_and_inside_its_row(text, x, ascii_only):
    canvas = Canvas.blank(10, 1, ascii_only)
    canvas.write(x, 0, (text, Ink.STRONG))
    row = "".join(segment.text for segment in canvas.segments(0))
    assert cell_len(row) == 10
    assert not set(row) & set("\x1b\x9b\u202e\n")
    assert row.isascii() or not ascii_only


def strokes(sounding_at, seconds):
    bell = Bell()
    return [frame / 10 for frame in range(seconds * 10) if bell.is_due(sounding_at(frame / 10), frame / 10)]


@pytest.mark.parametrize(("priority", "count"), [("high", 24), ("medium", 4), ("low", 1)])
def test_a_graver_alarm_rings_more(priority, count):
    rung = strokes(lambda _: {1: priority}, 20)
    assert (rung[0], len(rung)) == (0, count)


def test_a_new_or_escalated_alarm_rings_at_once_and_an_acknowledged_one_stops():
    assert strokes(lambda now: {1: "medium"} if now < 0.2 else {}, 20) == [0]
    assert 4 in strokes(lambda now: {1: "medium" if now < 4 else "high"}, 5)
    assert 4 in strokes(lambda now: {1: "medium"} if now < 4 else {1: "medium", 2: "medium"}, 5)
