"""The waves of a beat, as smooth lobes of the heart's dipole, and the leads that see them.

A lobe is exactly zero outside its span, so a beat has a true QRS onset and a true T end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Dipole = tuple[float, float, float]  # mV toward the patient's left, feet and front


class Lobe(NamedTuple):
    start: float
    peak: float
    end: float
    dipole: Dipole


class Qrs(NamedTuple):
    """Lobes in ms from the QRS onset. The first is the one whose peak counts as R."""

    lobes: tuple[Lobe, ...]
    t_wave: str | None = None  # a wide QRS brings its own

    @property
    def width_ms(self) -> float:
        return max(lobe.end for lobe in self.lobes)


_SEPTAL = Lobe(0, 12, 28, (-0.1, -0.08, 0.15))

QRS_SHAPES = {
    "normal": Qrs((Lobe(14, 42, 70, (0.9, 0.87, -0.2)), _SEPTAL, Lobe(50, 68, 92, (-0.15, -0.2, -0.25)))),
    "rs": Qrs((Lobe(0, 28, 54, (0.55, 0.6, 0.1)), Lobe(40, 66, 94, (-0.55, -0.6, -0.3)))),
    "rotated": Qrs((Lobe(22, 54, 92, (-0.3, -0.85, -0.5)), Lobe(0, 20, 42, (0.35, 0.15, 0.2)))),
    "bundle_branch_block": Qrs(
        (Lobe(0, 52, 112, (0.95, 0.6, -0.5)), Lobe(56, 100, 152, (0.7, 0.4, -0.5))), t_wave="inverted"
    ),
    "paced": Qrs(
        (
            Lobe(4, 70, 140, (0.2, -1.3, -0.8)),
            Lobe(80, 118, 164, (0.1, -0.45, -0.3)),
            Lobe(-8, -2, 4, (0.5, 1.0, 0.3)),  # the pacing spike, as an ECG filter leaves it
        ),
        t_wave="after_wide",
    ),
    "ventricular": Qrs(
        (Lobe(0, 72, 140, (-0.8, -1.35, -0.6)), Lobe(80, 118, 168, (-0.3, -0.35, 0.1))), t_wave="after_wide"
    ),
}

# Lobes in T-wave widths from the T end. The first is the one whose peak counts as the T peak.
T_SHAPES = {
    "upright": (Lobe(-1, -0.4, 0, (0.25, 0.23, 0.1)),),
    "inverted": (Lobe(-1, -0.4, 0, (-0.25, -0.2, 0.05)),),
    "biphasic": (Lobe(-0.6, -0.3, 0, (0.16, 0.14, 0.08)), Lobe(-1, -0.68, -0.4, (-0.14, -0.12, -0.05))),
    "flat": (Lobe(-1, -0.4, 0, (0.012, 0.012, 0.005)),),
    "tall": (Lobe(-1, -0.4, 0, (1.0, 1.1, 0.3)),),
    "after_wide": (Lobe(-1, -0.42, 0, (0.3, 0.5, 0.25)),),
}

P_WAVE = Lobe(-165, -112, -60, (0.07, 0.11, 0.02))  # ms from the QRS onset
U_WAVE = Lobe(10, 75, 170, (0.78, 0.7, 0.4))  # ms from the T end, for 1 mV in lead II


def _limb(degrees: float, gain: float = 1.0) -> Dipole:
    return gain * np.cos(np.radians(degrees)), gain * np.sin(np.radians(degrees)), 0.0


def _chest(degrees: float) -> Dipole:
    return 1.3 * np.cos(np.radians(degrees)), 0.0, 1.3 * np.sin(np.radians(degrees))


_AUGMENTED = 3**0.5 / 2
LEADS = {
    **{"II": _limb(60), "V5": _chest(30), "V1": _chest(115), "I": _limb(0), "III": _limb(120)},
    **{"aVR": _limb(-150, _AUGMENTED), "aVL": _limb(-30, _AUGMENTED), "aVF": _limb(90, _AUGMENTED)},
    **{"V2": _chest(95), "V3": _chest(75), "V4": _chest(55), "V6": _chest(0)},
}


def lobe_train(
    samples: range, fs: float, spans_s: NDArray[np.float64], heights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Lobes with these (start, peak, end) rows and heights, summed at the given sample numbers."""
    start, peak, end = spans_s.T[:, :, None]
    index = np.ceil(start * fs).astype(np.int64) + np.arange(int((end - start).max() * fs) + 2)
    time = index / fs
    phase = np.where(time < peak, (time - start) / (peak - start), (end - time) / (end - peak))
    inside = (phase > 0) & (index >= samples.start) & (index < samples.stop)
    values = (heights[:, None] * np.sin(np.pi / 2 * phase) ** 2)[inside]
    return np.bincount(index[inside] - samples.start, values, len(samples)).astype(np.float64)
