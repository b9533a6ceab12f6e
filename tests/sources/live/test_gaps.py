"""Links on a made-up clock. Each sample's value is its true number, so a wrong gap shows in every sample after it."""

import math
import random

import numpy as np
import pytest

from qtvlive.sources.live.gaps import GapsByArrival, GapsByCount, GapsByStamps
from qtvlive.sources.live.lsl import split_at_jumps
from qtvlive.sources.live.rate import RateCheck, RateMeter
from qtvlive.sources.piece import Piece

SERIAL, LSL = (0.1, 0.25), (1.0, 1.0)


def reads(seconds, fs=250, *, burst_s=0.01, lost=(), held_up=(), jitter_s=0.004):
    """The time of each read, and the numbers of the samples that it finds."""
    chance, taken, now = random.Random(0), 0, 0.0
    while now < seconds:
        now += 0.025 + chance.random() * jitter_s
        sent = int(now // burst_s * burst_s * fs)
        if any(start <= now < end for start, end in held_up):
            sent = taken
        numbers, taken = np.arange(taken, sent), sent
        for start, end in lost:
            numbers = numbers[(numbers < start * fs) | (numbers >= end * fs)]
        yield now, numbers


def over_serial(arrivals, fs=250, wrap=0):
    finder, last, passed = GapsByArrival(fs, SERIAL, wrap), -1, []
    for now, numbers in arrivals:
        pieces = []
        for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) and wrap else [numbers]:
            if len(run):
                pieces.append(Piece(run[:, None], now, int(run[0] - last - 1) % wrap if wrap else 0))
                last = run[-1]
        passed += finder.add(pieces, now)
    return passed, finder


def over_lsl(arrivals, stamps_of, fs=250):
    by_stamps, by_arrival, passed = GapsByStamps(fs), GapsByArrival(fs, LSL), []
    for now, numbers in arrivals:
        pieces = split_at_jumps(numbers[:, None], stamps_of(now, numbers), fs, now) if len(numbers) else []
        passed += by_arrival.add(by_stamps.add(pieces, now), now)
    return passed, by_arrival


def gaps(passed):
    return [piece.lost for piece in passed if piece.lost]


def worst_error(passed):
    """In samples, between a sample's place on the timeline and its true one."""
    place, worst = 0, 0
    for piece in passed:
        place += piece.lost
        worst = max(worst, np.abs(piece.samples[:, 0] - place - np.arange(len(piece.samples))).max(initial=0))
        place += len(piece.samples)
    return worst


@pytest.mark.parametrize("wrap", [0, 16, 256])
@pytest.mark.parametrize(
    "link", [{"burst_s": 0.5}, {"jitter_s": 0.3}, {"held_up": [(0.5, 1), (8, 8.4), (9, 11.5), (12, 19)]}], ids=str
)
def test_late_samples_are_no_gap(link, wrap):
    passed, _ = over_serial(reads(25, **link), wrap=wrap)
    assert gaps(passed) == []
    assert sum(len(piece.samples) for piece in passed) > 24 * 250


def test_regular_bursts_are_not_held_back():
    finder = GapsByArrival(250, SERIAL)
    for second in range(40):
        assert len(finder.add([Piece(np.zeros((125, 1)), second / 2)], second / 2)) == 1


@pytest.mark.parametrize("burst_s", [0.01, 0.5])
@pytest.mark.parametrize("samples", [3, 100, 255, 256, 257, 512, 700, 256 * 40 + 9])
def test_the_clock_counts_the_turns_of_a_one_byte_counter(samples, burst_s):
    loss = (8.002, 8.002 + samples / 250)
    passed, _ = over_serial(reads(loss[1] + 3, burst_s=burst_s, lost=[loss]), wrap=256)
    assert gaps(passed) == [samples]
    assert worst_error(passed) == 0


@pytest.mark.parametrize(("fs", "wrap", "seconds"), [(1000, 16, 0.05), (1000, 16, 2.3), (125, 0, 0.3), (512, 0, 40)])
def test_the_clock_sizes_a_loss_that_no_counter_can(fs, wrap, seconds):
    passed, _ = over_serial(reads(seconds + 11, fs, lost=[(8, 8 + seconds)]), fs, wrap)
    assert gaps(passed) == [pytest.approx(seconds * fs, abs=0.016 * fs)]
    assert worst_error(passed) <= 0.016 * fs


def test_two_losses_close_together_are_two_gaps():
    passed, _ = over_serial(reads(14, lost=[(8, 9), (9.3, 9.8)]))
    assert gaps(passed) == pytest.approx([250, 125], abs=4)


def test_a_long_gap_is_sized_at_the_true_rate():
    passed, _ = over_serial(reads(130, 525, lost=[(65, 125)]), fs=512)
    assert gaps(passed) == [pytest.approx(60 * 525, rel=0.001)]


@pytest.mark.parametrize("wrap", [0, 256])
def test_a_loss_behind_a_full_buffer_is_not_put_in_front_of_it(wrap):
    passed, _ = over_serial(reads(20, lost=[(9.5, 14)], held_up=[(8, 14)]), wrap=wrap)
    assert sum(gaps(passed)) >= 4.5 * 250 - 4
    assert worst_error(passed) <= 4
    assert max(piece.age_s for piece in passed) > 2


@pytest.mark.parametrize("burst_s", [0.01, 0.5])
@pytest.mark.parametrize(("nominal", "true", "by_s"), [(200, 110, 17), (110, 200, 17), (256, 250, 62), (250, 253, 62)])
def test_a_wrong_rate_is_a_mismatch_and_no_gap(nominal, true, by_s, burst_s):
    passed, finder = over_serial(reads(by_s, true, burst_s=burst_s), nominal)
    (notice,) = RateCheck(finder.rate).notices()
    assert gaps(passed) == []
    assert (notice.kind, notice.active) == ("rate_mismatch", True)
    assert float(notice.detail.split("--fs ")[1]) == pytest.approx(true, rel=0.004)


def test_a_right_rate_is_told_once_despite_losses_and_hold_ups():
    _, finder = over_serial(reads(80, 251, lost=[(20, 25), (40, 40.5)], held_up=[(30, 34)], jitter_s=0.05))
    check = RateCheck(finder.rate)
    assert [notice.kind for notice in check.notices() + check.notices()] == ["info"]
    assert finder.rate.measured == pytest.approx(251, abs=0.3)


def test_a_mismatch_ends_when_the_rate_is_right_again():
    finder = GapsByArrival(250, SERIAL)
    check, states = RateCheck(finder.rate), []
    for step in range(1500):
        finder.add([Piece(np.zeros((26 if step < 700 else 25, 1)), step / 10)], step / 10)
        states += [notice.active for notice in check.notices() if notice.kind == "rate_mismatch"]
    assert states == [True, False]


@pytest.mark.parametrize(("first", "then"), [(26, 28), (28, 23), (25, 27)])
def test_a_mismatch_names_the_rate_that_the_device_has_changed_to(first, then):
    check, notices = RateCheck(meter := RateMeter(250)), []
    for step in range(2000):
        meter.add(step / 10, first * min(step, 700) + then * max(step - 700, 0))
        notices += check.notices()
    details = [notice.detail for notice in notices if notice.kind == "rate_mismatch" and notice.active]
    assert details[-1].endswith(f"restart with --fs {10 * then:.1f}")
    assert len(details) <= 3  # and not every rate that the measurement passes through
    assert f"{10 * then:.1f} Hz" in notices[-1].detail


def even(now, numbers):
    return 5000 + numbers / 250


def on_arrival(now, numbers):
    return np.full(len(numbers), now)


def back_dated(now, numbers):
    return now - np.arange(len(numbers))[::-1] / 250


@pytest.mark.parametrize("samples", [1, 7, 600])
def test_even_stamps_give_a_loss_to_the_sample(samples):
    passed, _ = over_lsl(reads(14, lost=[(8.002, 8.002 + samples / 250)]), even)
    assert gaps(passed) == [samples]
    assert worst_error(passed) == 0


@pytest.mark.parametrize("share", [0.002, 0.02, 0.2])
def test_even_stamps_show_samples_that_go_missing_from_the_start(share):
    chance = np.random.default_rng(0)
    arrivals = [(now, numbers[(chance.random(len(numbers)) >= share) & (numbers != 99)]) for now, numbers in reads(70)]
    passed, finder = over_lsl(arrivals, even)
    assert sum(gaps(passed)) == pytest.approx(share * 70 * 250, rel=0.05, abs=10)
    assert finder.rate.measured == pytest.approx(250, rel=0.001)


@pytest.mark.parametrize("stamps", [on_arrival, back_dated])
@pytest.mark.parametrize(
    "link", [{"burst_s": 0.5}, {"burst_s": 0.56, "jitter_s": 0.08}, {"held_up": [(9, 11)]}], ids=str
)
def test_stamps_in_clumps_are_no_gap_but_still_show_a_real_one(link, stamps):
    assert gaps(over_lsl(reads(40, **link), stamps)[0]) == []
    assert gaps(over_lsl(reads(40, **link, lost=[(28, 28.56)]), stamps)[0]) == [pytest.approx(140, abs=20)]


@pytest.mark.parametrize("jump_s", [-3600, -2, 2, 1e9, math.nan])
def test_a_jump_of_the_senders_clock_is_no_gap(jump_s):
    passed, _ = over_lsl(reads(20), lambda now, numbers: even(now, numbers) + np.where(numbers > 2000, jump_s, 0))
    assert gaps(passed) == []
    assert sum(len(piece.samples) for piece in passed) > 19 * 250


def test_stamps_that_only_count_samples_hide_neither_a_loss_nor_a_wrong_rate():
    counted = iter(range(10**6))
    arrivals = reads(25, 110, lost=[(8, 12)])
    passed, finder = over_lsl(arrivals, lambda _, numbers: np.array([next(counted) for _ in numbers]) / 200, fs=200)
    assert gaps(passed) == [pytest.approx(440, abs=5)]
    assert finder.rate.measured == pytest.approx(110, rel=0.005)


@pytest.mark.parametrize(
    ("arrivals", "said", "gaps_s", "ages_s"),
    [
        ([0, 1, 32, 33], {}, [0, 0, 0, 0], [1, 1, 31, 31]),  # a queue that is sent at the usual pace stays old
        ([0, 4, 4, 4, 4], {}, [0] * 5, [1, 4, 3, 2, 1]),
        ([0, 1, 5], {"lost": 300}, [0, 0, 3], [1, 1, 1]),
        ([0, 1, 2], {"lost": 360_000}, [0, 0, 0], [1, 1, 1]),  # its clock was set
        ([0, 1, 9], {"resumed": True}, [0, 0, 7], [1, 1, 1]),
    ],
)
def test_samples_that_a_device_has_counted_are_late_and_not_lost(arrivals, said, gaps_s, ages_s):
    pieces = [Piece(np.zeros((100, 1)), arrived) for arrived in arrivals]
    passed = GapsByCount(100).add([*pieces[:-1], pieces[-1]._replace(**said)], 0)
    assert [piece.lost / 100 for piece in passed] == gaps_s
    assert [piece.age_s for piece in passed] == pytest.approx(ages_s, abs=0.02)
