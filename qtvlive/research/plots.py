"""The pictures of `compare`, `model` and `spectrum`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtvlive.research import arx
from qtvlive.research.compare import Comparison
from qtvlive.research.model import Fit, ModelSeries
from qtvlive.research.spectrum import POLICIES, Spectrum
from qtvlive.research.statistics import patient_means
from qtvlive.text import printable

_COLOURS = {"none": "#0072b2", "respiration": "#009e73", "edr": "#d55e00"}
_SHOWN_HZ = (0.04, 0.45)


def panels(count: int, columns: int, size: tuple[float, float] = (3.6, 3.0)) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_groups(axes: Axes, comparison: Comparison) -> None:
    """A dot for each patient, on a box of the median and quartiles. Lines join the same patient."""
    groups = comparison.groups
    values = [patient_means(group) for group in groups.values()]
    axes.boxplot(values, positions=range(len(groups)), widths=0.6, showfliers=False, medianprops={"color": "black"})
    dots: dict[str, list[tuple[float, float]]] = {}
    for place, group in enumerate(groups.values()):
        offsets = np.linspace(-0.2, 0.2, len(group) + 2)[1:-1]
        axes.plot(place + offsets, values[place], "o", markersize=4, alpha=0.8)
        for patient, offset, value in zip(group, offsets, values[place], strict=True):
            dots.setdefault(patient, []).append((place + offset, value))
    for points in dots.values():
        axes.plot(*zip(*points, strict=True), color="0.75", linewidth=0.6, zorder=0)
    names = [f"{printable(name)} ({len(group)})" for name, group in groups.items()]
    axes.set_xticks(range(len(groups)), names, rotation=25, ha="right", parse_math=False)
    axes.set_title(comparison.index, fontsize=10)


def plot_comparisons(comparisons: Sequence[Comparison], path: Path) -> None:
    figure, axes = panels(len(comparisons), 3)
    for each, comparison in zip(axes, comparisons, strict=True):
        draw_groups(each, comparison)
    figure.savefig(path)


def plot_models(fits: Sequence[Fit], stretch: ModelSeries, models: Mapping[str, arx.ArxModel], path: Path) -> None:
    """Every window's fits, then the predictions and residual tests of one window."""
    figure, (over_time, series, whiteness, independence) = panels(4, 2, (5.5, 3.2))
    for name in dict.fromkeys(fit.input for fit in fits):
        own = np.array([(fit.end_s / 60, fit.fit, fit.held_out_fit) for fit in fits if fit.input == name], float)
        over_time.plot(own[:, 0], own[:, 1], "o-", color=_COLOURS[name], label=f"third input: {name}")
        over_time.plot(own[:, 0], own[:, 2], "x:", color=_COLOURS[name])
    over_time.set(title="Fit (solid) and held-out fit (dotted)", xlabel="End of window, min")
    over_time.legend(fontsize=8)
    series.plot(stretch.times_s, stretch.qt, color="black", linewidth=1.2)
    series.set(title="Measured (black) and one-step prediction", xlabel="Time, s", ylabel="QT, ms")
    lags, band = np.arange(1, arx.RESIDUAL_LAGS + 1), arx.confidence_band(len(stretch.qt))
    for name, model in models.items():
        colour, residual = _COLOURS[name], model.residual
        series.plot(stretch.times_s, stretch.qt - residual * stretch.qt.std(), color=colour, linewidth=0.6)
        whiteness.plot(lags, arx.correlation_with_past(residual, residual), ".-", color=colour)
        independence.plot(lags, arx.correlation_with_past(residual, stretch.rr), ".-", color=colour)
    for axes, other in ((whiteness, "its own past"), (independence, "past RR")):
        axes.axhspan(-band, band, color="0.92")
        axes.set(title=f"Residual's correlation with {other}, and the 99% band", xlabel="Lag, beats")
    figure.savefig(path)


def plot_spectra(spectra: Sequence[Spectrum], path: Path) -> None:
    """The mean over the spans, for each policy."""
    figure, (axes,) = panels(1, 1, (7, 3.5))
    for policy in POLICIES:
        own = [
            (each.frequency_hz, each.density_ms2_per_hz)
            for each in spectra
            if each.policy == policy and not each.reason
        ]
        if own:
            frequency, density = np.mean(np.array(own), axis=0)
            shown = (frequency >= _SHOWN_HZ[0]) & (frequency <= _SHOWN_HZ[1])
            axes.plot(frequency[shown], density[shown], label=policy)
    for edge in (0.05, 0.15, 0.4):
        axes.axvline(edge, color="0.8", zorder=0)
    axes.set(title="QT spectrum: LF and HF bands", xlabel="Frequency, Hz", ylabel="ms²/Hz", ylim=(0, None))
    axes.legend(title="Outliers")
    figure.savefig(path)
