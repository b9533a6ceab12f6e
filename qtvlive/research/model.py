"""Cuts a beat series into windows, and fits and checks the QT-RR models of each."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.research import arx, figures
from qtvlive.research.arx import Series
from qtvlive.research.statistics import summarize
from qtvlive.store.frames import column
from qtvlive.text import clock_text

_MOST_DROPPED = 0.2  # closing up more than this would blur the lags
_OUTLIER_SD = 3.0
_FEWEST_BEATS = 50
_BEATS_PER_COEFFICIENT = 2


@dataclass(frozen=True)
class Plan:
    output: str = "end"  # or "peak"
    beats: int = 250
    orders: Sequence[int] = arx.PUBLISHED_ORDERS
    surrogates: int = 60

    def __post_init__(self) -> None:
        order = max(self.orders)
        needed = max(_FEWEST_BEATS, _BEATS_PER_COEFFICIENT * (4 * order + 2))
        if self.beats < needed:
            raise InputError(f"order {order} needs a window of {needed} beats; raise --window or lower --orders")


class ModelSeries(NamedTuple):
    """One window's series, closed up over its dropped beats. `thirds` is keyed by input."""

    times_s: Series
    dropped: int
    qt: Series
    rr: Series
    thirds: Mapping[str, Series]


@dataclass(frozen=True)
class Fit:
    """One model of one window. Without a model, `reason` says why."""

    start_s: float
    end_s: float
    beats: int
    dropped: int
    output: str
    input: str
    order: int | None = None
    fit: float | None = None
    fit_nrmse: float | None = None
    held_out_fit: float | None = None
    held_out_fit_nrmse: float | None = None
    stable: bool | None = None
    white: bool | None = None
    independent: bool | None = None
    surrogate_fit: float | None = None
    surrogate_p: float | None = None
    reason: str | None = None
    coefficients: Mapping[str, list[float]] = field(default_factory=dict)


def stretches(beats: Sequence[Beat], respiration: Series | None, plan: Plan) -> list[ModelSeries]:
    """Windows that do not overlap. `respiration` has a value for each beat."""
    times, rr, edr = (column(beats, name) for name in ("time_s", "rr_ms", "r_mv"))
    peak = 1000 * (column(beats, "t_peak_s") - column(beats, "qrs_onset_s"))
    qt = peak if plan.output == "peak" else column(beats, "qt_ms")
    thirds = {"respiration": respiration, "edr": edr}
    present = {name: series for name, series in thirds.items() if series is not None and np.isfinite(series).any()}
    usable = np.flatnonzero(np.array([beat.usable for beat in beats], bool) & np.isfinite(qt + rr))
    if len(usable) < plan.beats:
        raise _too_few(beats, len(usable), plan)
    windows = []
    while len(usable) >= plan.beats:
        places = _without_outliers(usable, qt, plan.beats)
        usable = usable[usable > places[-1]]
        # Counted in time as well, since a gap in the signal leaves no beats to drop.
        unseen = (1000 * (times[places[-1]] - times[places[0]]) - rr[places[1:]].sum()) / rr[places].mean()
        dropped = max(int(places[-1] - places[0]) + 1 - len(places), round(unseen))
        chosen = {name: series[places] for name, series in present.items()}
        windows.append(ModelSeries(times[places], dropped, qt[places], rr[places], chosen))
    return windows


def fit_stretch(stretch: ModelSeries, plan: Plan) -> Iterator[tuple[Fit, arx.ArxModel | None]]:
    """With no third input, then with each that there is."""
    start_s, end_s = stretch.times_s[[0, -1]].round(5).tolist()
    for name in ("none", *stretch.thirds):
        series = {"QT": stretch.qt, "RR": stretch.rr} | ({name: stretch.thirds[name]} if name != "none" else {})
        bare = Fit(start_s, end_s, len(stretch.qt), stretch.dropped, f"qt_{plan.output}", name)
        if reason := _obstacle(series, stretch.dropped):
            yield replace(bare, reason=reason), None
            continue
        output, *inputs = map(arx.standardized, series.values())
        with threadpool_limits(1):  # on matrices this small, more threads only wait for each other
            model = arx.best_model(output, inputs, plan.orders)
            checks = _checks(model, output, inputs, plan.surrogates)
        yield replace(bare, **checks), model


def fits_table(fits: Sequence[Fit]) -> str:
    header = (
        *("From", "Dropped", "Input", "Order", "Fit", "Held out", "1 - NRMSE"),
        *("Surrogates", "Surrogate p", "Checks"),
    )
    rows = [
        (
            *(clock_text(fit.start_s), fit.dropped, fit.input, fit.order, fit.fit, fit.held_out_fit, fit.fit_nrmse),
            *(fit.surrogate_fit, figures.p_value(fit.surrogate_p), _verdict(fit)),
        )
        for fit in fits
    ]
    return figures.table(header, rows)


def medians_table(fits: Sequence[Fit]) -> str:
    rows = []
    for name in dict.fromkeys(fit.input for fit in fits):
        own = [fit for fit in fits if fit.input == name]
        medians = [median_of(own, measure) for measure in ("fit", "held_out_fit", "fit_nrmse", "surrogate_fit")]
        rows.append((name, figures.Share(sum(not fit.reason for fit in own), len(own)), *medians))
    return figures.table(("Input", "Windows fitted", "Fit", "Held out", "1 - NRMSE", "Surrogates"), rows)


def median_of(fits: Sequence[Fit], measure: str) -> str:
    values = [value for fit in fits if (value := getattr(fit, measure)) is not None]
    return figures.median_and_quartiles(summarize(values), 2)


def _verdict(fit: Fit) -> str:
    failed = [f"not {check}" for check in ("stable", "white", "independent") if not getattr(fit, check)]
    return fit.reason or ", ".join(failed) or "passed"


def _too_few(beats: Sequence[Beat], usable: int, plan: Plan) -> InputError:
    if plan.output == "peak" and beats and all(beat.t_peak_s is None for beat in beats):
        return InputError("no beat has a T peak; in a table, add a qt_peak_ms column")
    reasons = Counter(beat.reason for beat in beats if beat.reason).most_common(1)
    why = f' ({reasons[0][1]} are dropped as "{reasons[0][0]}")' if reasons else ""
    return InputError(
        f"a window needs {plan.beats} usable beats, and there are {usable}{why}; give a longer input or lower --window"
    )


def _without_outliers(usable: NDArray[np.intp], qt: Series, count: int) -> NDArray[np.intp]:
    """The first `count` beats whose QT is within 3 SD. At the end of a series they may be a few less."""
    first, near = qt[usable[:count]], usable[: round(count * (1 + _MOST_DROPPED))]
    return np.compress(np.abs(qt[near] - first.mean()) <= _OUTLIER_SD * first.std() + 1e-9, near)[:count]


def _obstacle(series: Mapping[str, Series], dropped: int) -> str | None:
    if dropped > _MOST_DROPPED * len(series["QT"]):
        return f"over {_MOST_DROPPED:.0%} of the beats were dropped"
    for name, values in series.items():
        if not np.isfinite(values).all():
            return f"{name} is missing for some beats"
        if values.std() <= 1e-9 * np.abs(values).max():
            return f"{name} does not vary"
    return None


def _checks(model: arx.ArxModel, output: Series, inputs: Sequence[Series], surrogates: int) -> dict[str, Any]:
    held_out, fit = arx.held_out_residual(output, inputs, model.order), arx.fit_of(model.residual)
    coefficients = {"a": model.a, **dict(zip("bc", model.inputs, strict=False)), "d": model.d}
    checks = {
        "order": model.order,
        "fit": fit,
        "fit_nrmse": arx.nrmse_fit_of(model.residual),
        "held_out_fit": arx.fit_of(held_out),
        "held_out_fit_nrmse": arx.nrmse_fit_of(held_out),
        "stable": model.stable,
        "white": arx.is_white(model.residual),
        "independent": arx.is_independent(model.residual, inputs),
        "coefficients": {name: values.round(6).tolist() for name, values in coefficients.items()},
    }
    if len(inputs) == 2 and surrogates:
        fits = arx.surrogate_fits(output, inputs[0], inputs[1], model.order, surrogates)
        checks["surrogate_fit"] = float(fits[fits >= 0].mean()) if (fits >= 0).any() else None
        checks["surrogate_p"] = float(1 + np.sum(fits >= fit)) / (1 + surrogates)
    return checks
