"""Compare the HRV figures with NeuroKit2's on the same beats. Needs the `bench` extra.

python -m replay.benchmarks.hrv DATA/fantasia/*.hea DATA/nsrdb/*.hea DATA/mitdb/*.hea

Each record is cut into spans. A span counts if all its intervals are NN, so that both programs get the same series.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import neurokit2 as nk
import numpy as np
import pandas as pd
from neurokit2.hrv.hrv_nonlinear import _hrv_nonlinear_poincare

from qtvlive.analysis.hrv import BANDS_HZ, SPECTRUM_S, heart_rate_variability, nn_intervals
from qtvlive.options import Options
from qtvlive.research.figures import table
from qtvlive.research.loading import case_of
from qtvlive.store.frames import column

THEIRS = {
    "sdnn_ms": "SDNN",
    "sdann_ms": "SDANN5",
    "rmssd_nn_ms": "RMSSD",
    "pnn50": "pNN50",
    "sd1_ms": "SD1",
    "sd2_ms": "SD2",
    "lf_ms2": "LF",
    "hf_ms2": "HF",
}
SHORT_S, LONG_S = 305.0, 1205.0  # the second for SDANN


def clean_spans(beats: pd.DataFrame, length_s: float) -> Iterator[pd.DataFrame]:
    times_s = column(beats, "time_s")
    first = 1
    while (end := times_s.searchsorted(times_s[first] + length_s)) < len(beats):
        span = beats.iloc[first:end]
        dropped = np.flatnonzero(np.isnan(nn_intervals(span)))
        if not len(dropped):
            yield span
        first = first + dropped[-1] + 1 if len(dropped) else end


def neurokit(span: pd.DataFrame) -> dict[str, float]:
    intervals = {"RRI": column(span, "rr_ms").copy(), "RRI_Time": column(span, "time_s").copy()}
    with warnings.catch_warnings(action="ignore"):
        frames = [nk.hrv_time(intervals), nk.hrv_frequency(intervals, normalize=False)]
    poincare = _hrv_nonlinear_poincare(intervals["RRI"], intervals["RRI_Time"], out={})  # without its slow entropies
    return {name.removeprefix("HRV_"): float(frame[name].iloc[0]) for frame in frames for name in frame} | poincare


def has_whole_spectrum(span: pd.DataFrame) -> bool:
    """NeuroKit2 resamples to 100 Hz and takes three half-length segments. If their length is odd, the last is lost."""
    return len(np.arange(span["time_s"].iloc[0], span["time_s"].iloc[-1] + 0.01, 0.01)) // 2 % 2 == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="+", help="ECG files, or folders that `analyze` wrote")
    percents: dict[str, list[float]] = defaultdict(list)
    for record in parser.parse_args().records:
        beats = case_of(record, Options()).outline
        for length_s in (SHORT_S, LONG_S):
            for span in clean_spans(beats, length_s):
                ours, theirs = heart_rate_variability(span), neurokit(span)
                for name, their_name in THEIRS.items():
                    if (name == "sdann_ms") == (length_s == LONG_S) and theirs[their_name]:
                        is_cut = name in BANDS_HZ and not has_whole_spectrum(span)
                        percents[f"`{name}`{', where NeuroKit2 drops the last quarter' * is_cut}"].append(
                            100 * abs(getattr(ours, name) / theirs[their_name] - 1)
                        )
    rows = [(name, len(own), *np.percentile(own, [50, 95, 100])) for name, own in sorted(percents.items())]
    print(f"NeuroKit2 {nk.__version__}; spectra in stretches of {SPECTRUM_S} s\n")
    print(table(("Figure", "Spans", "Median difference, %", "95th percentile", "Largest"), rows))


if __name__ == "__main__":
    main()
