from pathlib import Path

import numpy as np
import pytest

from qtvlive.sources.formats.base import SignalFile
from qtvlive.sources.formats.placement import Placement, Rows, counter_steps, fit_clock, plain_rate
from qtvlive.stream import Gap

HEAD = 20_000


class File(SignalFile):
    def read(self, leads, start):
        raise NotImplementedError


def place(stamps, periods=()):
    """The rate, each gap's row and length, and the notices."""
    file, head = File(Path("stamps")), stamps[:HEAD]
    clock = fit_clock(head, np.ones(len(head) - 1), periods)
    fs = plain_rate(clock, len(head))
    batches = (Rows(part[:, None], part, part * np.nan) for part in np.array_split(stamps, 17))
    gaps, row = [], 0
    for piece in (placement := Placement(file, fs, clock)).pieces(batches):
        if isinstance(piece, Gap):
            gaps.append((row, piece.samples))
        else:
            row += len(piece)
    for finding in placement.findings():
        file.tell(finding)
    assert row == len(stamps)
    return fs, gaps, file.notices


def times(fs, seconds=120):
    return np.arange(round(fs * seconds)) / fs


def in_clumps(time, clump_s, delay_s):
    """Each clump gets the time at which it arrived."""
    clump = (time // clump_s).astype(int)
    return np.maximum.accumulate(
        (clump + 1) * clump_s + np.random.default_rng(1).exponential(delay_s, clump[-1] + 1)[clump]
    )


STAMPING = {
    "exact": lambda time: time,
    "to the millisecond": lambda time: np.round(time, 3),
    "to the second": np.floor,
    "jittered": lambda time: time + np.random.default_rng(0).uniform(0, 0.0015, len(time)),
    "jittered out of order": lambda time: time + np.random.default_rng(0).normal(0, 0.004, len(time)),
    "by a 16 ms timer": lambda time: time // 0.015625 * 0.015625,
    "in half-second clumps": lambda time: in_clumps(time, 0.5, 0.02),
    "as each row of a clump was written": lambda time: in_clumps(time, 0.25, 0.01) + time % 0.25 / 100,
}


@pytest.mark.parametrize("fs", [130, 360, 513.625, 900])
@pytest.mark.parametrize("stamp", STAMPING.values(), ids=STAMPING)
def test_rough_stamps_give_the_rate_and_only_the_real_gaps(stamp, fs):
    time = times(fs)
    found_fs, gaps, notices = place(1.7e9 + stamp(time))
    assert found_fs == pytest.approx(fs, rel=0.01 if stamp is np.floor else 0.003)
    assert (gaps, notices) == ([], [])

    found_fs, gaps, _ = place(1.7e9 + stamp(time[(time < 10) | ((time >= 15) & (time < 100)) | (time >= 103)]))
    assert found_fs == pytest.approx(fs, rel=0.01 if stamp is np.floor else 0.003)
    assert [row / fs for row, _ in gaps] == pytest.approx([10, 95], abs=0.02)
    assert [size / fs for _, size in gaps] == pytest.approx([5, 3], abs=0.1)


def test_many_small_losses_do_not_pass_for_a_lower_rate():
    kept = np.random.default_rng(0).random(30_000) > 0.1
    kept[[0, 1, 2, -3, -2, -1]] = True
    fs, gaps, _ = place(times(250)[kept])
    assert (fs, sum(size for _, size in gaps)) == (250, np.sum(~kept))


def test_a_stall_that_is_made_up_is_no_gap():
    time = times(250)
    time[(time > 100) & (time < 101.5)] = 101.5
    assert place(time)[1] == []


def test_midnight_is_no_gap():
    assert place((86_350 + times(250)) % 86_400, periods=(86_400,)) == (250, [], [])


@pytest.mark.parametrize("jump_s", [-40, 1.7e9])
def test_a_clock_that_is_set_leaves_a_short_gap_and_is_reported(jump_s):
    time = times(250)
    time[10_000:] += jump_s
    fs, gaps, notices = place(time)
    assert (fs, gaps) == (250, [(10_000, 250)])
    assert "at 0:00:40 the file's time goes back or leaps" in notices[0].detail


@pytest.mark.parametrize("later_fs", [230, 500])
@pytest.mark.parametrize("change_s", [40, 120])
def test_a_change_of_rate_raises_rate_mismatch(later_fs, change_s):
    notices = place(np.concatenate([times(250, change_s), change_s + times(later_fs)]))[2]
    assert ("rate_mismatch", True) in [(notice.kind, notice.active) for notice in notices]


@pytest.mark.parametrize(
    ("counts", "modulus", "steps"),
    [
        ([254, 255, 0, 1], 256, [1, 1, 1]),
        ([254, 2, 3], 256, [4, 1]),
        ([65_534, 65_535, 0], None, [1, 1]),
        ([5, 6, 99, 8, 9], 256, [1, 1, 1, 1]),
        ([5, np.nan, 7, 7], None, [1, 1, 1]),
        ([900, 901, 0], None, [1, -901]),
    ],
)
def test_a_counter_wraps_and_survives_a_garbled_value(counts, modulus, steps):
    assert counter_steps(np.array(counts, float), modulus).tolist() == steps
