"""Statistics that need no memory of their own. Each is NaN where it is undefined."""

import math

from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector

MAD_TO_SD = 1.4826
RESIDUE = 1e-18  # a variance this small against the squared mean is rounding error


@kernel
def moments(values: Vector) -> tuple[float, float]:
    """Mean and sample variance."""
    count, total, squares = len(values), 0.0, 0.0
    if count < 2:
        return math.nan, math.nan
    for i in range(count):
        total += values[i]
    average = total / count
    for i in range(count):
        squares += (values[i] - average) ** 2
    return average, squares / (count - 1) if squares > RESIDUE * count * average * average else 0.0


@kernel
def variance_about_trend(values: Vector, times: Vector) -> float:
    (average, variance), (middle, spread), together = moments(values), moments(times), 0.0
    for i in range(len(values)):
        together += (values[i] - average) * (times[i] - middle) / (len(values) - 1)
    left = variance - together * together / spread
    return left if left > 1e-12 * variance else 0.0


@kernel
def quantile(values: Vector, share: float) -> float:
    """With linear interpolation, by quickselect. It reorders `values`."""
    if len(values) == 0:
        return math.nan
    place = share * (len(values) - 1)
    rank, low, high = int(place), 0, len(values)
    while high - low > 1:
        pivot = values[(low + high) // 2]
        split = low + _move_forward(values[low:high], pivot, False)
        if split == low:  # none is smaller, so those that equal it are put aside
            split = low + _move_forward(values[low:high], pivot, True)
            if rank < split:
                break
        low, high = (low, split) if rank < split else (split, high)
    above = values[len(values) - 1]
    for i in range(rank + 1, len(values)):
        above = min(above, values[i])
    return float(values[rank] + (place - rank) * (above - values[rank]))


@kernel
def _move_forward(values: Vector, pivot: float, or_equal: bool) -> int:
    """Those under the pivot, and count them. It always swaps, as a branch on noise would cost more."""
    count = 0
    for i in range(len(values)):
        value = values[i]
        values[i], values[count] = values[count], value
        count += not value > pivot if or_equal else value < pivot
    return count


@kernel
def jitter(sizes: Vector) -> float:
    """The robust SD of a series, from the sizes of its steps, whose centre is zero."""
    return MAD_TO_SD * quantile(sizes, 0.5) / math.sqrt(2)
