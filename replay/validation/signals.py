"""Real recordings with a known change: recorded noise added, T waves moved, or another sampling rate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.signal import resample_poly

from qtvlive.config import Config
from qtvlive.engine.models.contract import Models
from qtvlive.research.loading import ecg_case
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.resolve import find_file, open_source
from qtvlive.store.case import Case
from qtvlive.stream import Block, Item, SourceInfo, Wave
from replay.training.patients import models_without

Array = NDArray[np.float64]

NOISES = {"muscle": "nstdb/ma", "motion": "nstdb/em"}
_SHORTEST_MOVED_RR_S = 0.4


@dataclass(frozen=True, eq=False)
class Ecg:
    """In mV, shape (n, leads)."""

    samples: Array
    fs: int
    record: str = ""  # from which it comes
    pressure: Array | None = None

    @classmethod
    def read(cls, name: str, *leads: str) -> Self:
        with open_source(str(path := find_file(name)), SourceOptions(leads)) as source:
            blocks = [item.samples for item in source.items() if isinstance(item, Block)]
        return cls(np.concatenate(blocks), round(source.info.fs), f"{path.parent.name}/{path.stem}")

    @property
    def times_s(self) -> Array:
        return np.arange(len(self.samples)) / self.fs

    def analyzed(self, config: Config | None = None, models: Models | None = None) -> Case:
        """By default with the models that have not seen this patient."""
        return ecg_case(_Played(self), config or Config(), models=models or models_without(self.record))

    def with_wobble(self, depth: float, hz: tuple[float, float]) -> Self:
        """As a tape whose speed varies by a share `depth` at one frequency, and by half that at another."""
        lag_s = sum(
            d * np.sin(2 * np.pi * f * self.times_s) / (2 * np.pi * f)
            for d, f in zip((depth, depth / 2), hz, strict=True)
        )
        return replace(
            self,
            samples=make_interp_spline(self.times_s, self.samples)((self.times_s + lag_s).clip(0, self.times_s[-1])),
        )

    def resampled(self, fs: int) -> Self:
        return replace(self, samples=resample_poly(self.samples, fs, self.fs, padtype="line"), fs=fs)

    def followed_by(self, other: Self) -> Self:
        return replace(self, samples=np.concatenate([self.samples, other.samples]))

    def with_noise(self, kind: str, rms_mv: float | Array) -> Self:
        """`rms_mv` may vary by sample and lead. The noise repeats if it is the shorter."""
        noise = unit_noise(kind, self.fs).take(np.arange(len(self.samples)), axis=0, mode="wrap")
        return replace(self, samples=self.samples + rms_mv * noise[:, : self.samples.shape[1]])

    def with_alternans(self, beats_s: Array, size_mv: float) -> Self:
        """In the first lead, a smooth bump on each ST-T that makes odd and even beats differ by this at its peak."""
        beat = (beats_s.searchsorted(self.times_s) - 1).clip(0, len(beats_s) - 2)
        phase = (self.times_s - beats_s[beat] - 0.1) / np.minimum(0.3, 0.4 * np.diff(beats_s))[beat]
        samples = self.samples.copy()
        samples[:, 0] += size_mv / 2 * (-1.0) ** beat * np.sin(np.pi * phase.clip(0, 1)) ** 2
        return replace(self, samples=samples)

    def with_t_waves_moved(self, beats_s: Array, shifts_ms: Array) -> Self:
        """Time is warped: in full from 150 ms after R to past the T end, and not at all at the QRS or the next P."""
        rr = np.diff(beats_s)
        moved = rr > _SHORTEST_MOVED_RR_S
        peaks, rr, shifts_s = beats_s[:-1][moved], rr[moved], shifts_ms[:-1][moved] / 1000
        after_peak = np.broadcast_arrays(0.07, 0.15, np.minimum(0.62 * rr, 0.55), np.minimum(0.75 * rr, 0.65))
        corners = peaks[:, None] + np.column_stack(after_peak)
        delay_s = np.interp(self.times_s, corners.ravel(), np.outer(shifts_s, [0, 1, 1, 0]).ravel())
        return replace(self, samples=make_interp_spline(self.times_s, self.samples)(self.times_s - delay_s))


class _Played(Source):
    def __init__(self, ecg: Ecg) -> None:
        self._ecg = ecg
        waves = () if ecg.pressure is None else (Wave("ABP", "pressure", ecg.fs, "mmHg"),)
        self.info = SourceInfo("altered", "replay", ecg.fs, ("ECG",) * ecg.samples.shape[1], waves=waves)

    def items(self) -> Iterator[Item]:
        yield Block(self._ecg.samples, waves=None if self._ecg.pressure is None else self._ecg.pressure[:, None])


@cache
def unit_noise(kind: str, fs: int) -> Array:
    recorded = Ecg.read(NOISES[kind], "1", "2")
    noise = Ecg(recorded.samples - recorded.samples.mean(axis=0), recorded.fs).resampled(fs).samples
    return np.asarray(noise / noise.std(axis=0))
