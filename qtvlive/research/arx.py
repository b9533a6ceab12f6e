"""The ARXAR and ARXXAR models of QT (Porta 1998, 2010; Imam et al., Med Biol Eng Comput 52:851, 2014).

    QT(i) = sum a_k QT(i-k) + sum b_k RR(i-k) + sum c_k R(i-k) + n(i)        n(i) = sum d_k n(i-k) + w(i)

Series are taken as zero before their first beat. Every order is then judged on the same beats, as AIC needs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Series = NDArray[np.float64]

PUBLISHED_ORDERS = range(9, 20)
RESIDUAL_LAGS = 25
HELD_OUT_BLOCKS = 5
_Z_99 = 2.576
_MAX_STEPS = 60
_CONVERGED = 1e-4  # a relative gain in the error, well under the two decimals that a fit is read to


@dataclass(frozen=True, eq=False)
class ArxModel:
    """`a` and `d` hold lags 1 to p. `inputs` has a row for each input, with lags 0 to p."""

    a: Series
    inputs: Series
    d: Series
    residual: Series  # w, the one-step prediction error

    @property
    def order(self) -> int:
        return len(self.a)

    @property
    def aic(self) -> float:
        coefficients = self.a.size + self.inputs.size + self.d.size
        return float(len(self.residual) * np.log(np.mean(self.residual**2) + 1e-300) + 2 * coefficients)

    @property
    def stable(self) -> bool:
        return all(np.all(np.abs(np.roots(np.r_[1, -lags])) < 1) for lags in (self.a, self.d))


def standardized(series: Series) -> Series:
    return (series - float(series.mean())) / float(series.std())


def fit_of(residual: Series) -> float:
    """1 - mean squared error, for an output of SD 1."""
    return float(1 - np.mean(residual**2))


def nrmse_fit_of(residual: Series) -> float:
    """1 - root mean squared error, for an output of SD 1."""
    return float(1 - np.sqrt(np.mean(residual**2)))


def fit_model(
    output: Series, inputs: Sequence[Series], order: int, judged: NDArray[np.bool_] | None = None
) -> ArxModel:
    """Minimise the one-step prediction error over the `judged` beats, by default all."""
    rows = np.ones(len(output), bool) if judged is None else judged
    regressors = np.hstack([_lagged(output, order)[:, 1:], *(_lagged(series, order) for series in inputs)])
    # The error has local minima in which a and d swap roles, so start once with the memory in each.
    starts = (_start(output, regressors, order, rows, first_column) for first_column in (0, order))
    candidates = [_descend(output, regressors, start, rows) for start in starts]
    weights, residual = min(candidates, key=lambda candidate: float(np.sum(candidate[1][rows] ** 2)))
    return ArxModel(weights[:order], weights[order:-order].reshape(len(inputs), order + 1), weights[-order:], residual)


def best_model(output: Series, inputs: Sequence[Series], orders: Iterable[int] = PUBLISHED_ORDERS) -> ArxModel:
    return min((fit_model(output, inputs, order) for order in orders), key=lambda model: model.aic)


def held_out_residual(output: Series, inputs: Sequence[Series], order: int) -> Series:
    """Each block's prediction error under a model fitted to the other blocks."""
    blocks = np.arange(len(output)) * HELD_OUT_BLOCKS // len(output)
    residual = np.empty(len(output))
    for block in range(HELD_OUT_BLOCKS):
        residual[blocks == block] = fit_model(output, inputs, order, blocks != block).residual[blocks == block]
    return residual


def confidence_band(beats: int) -> float:
    """Half the width of the 99% band for a correlation between white series."""
    return float(_Z_99 / np.sqrt(beats))


def correlation_with_past(residual: Series, series: Series) -> Series:
    """At lags 1 to 25."""
    past = _lagged(standardized(series), RESIDUAL_LAGS)[:, 1:]
    return np.asarray(standardized(residual) @ past / len(residual))


def is_white(residual: Series) -> bool:
    return _points_outside_band(residual, residual) == 0


def is_independent(residual: Series, inputs: Sequence[Series]) -> bool:
    return all(_points_outside_band(residual, series) < 3 for series in inputs)


def phase_randomized(series: Series, rng: np.random.Generator) -> Series:
    """A series with the same power spectrum and no other relation to this one."""
    spectrum = np.fft.rfft(series)
    free = slice(1, (len(series) + 1) // 2)  # the mean and the Nyquist term must stay real
    spectrum[free] *= np.exp(2j * np.pi * rng.random(len(spectrum[free])))
    return np.fft.irfft(spectrum, len(series))


def surrogate_fits(output: Series, rr: Series, third: Series, order: int, count: int) -> Series:
    """The fits with `third` replaced by phase-randomised copies. Seeded, so a window always reads the same."""
    rng = np.random.default_rng(0)
    copies = (phase_randomized(third, rng) for _ in range(count))
    return np.array([fit_of(fit_model(output, [rr, copy], order).residual) for copy in copies])


def _points_outside_band(residual: Series, series: Series) -> int:
    return int(np.sum(np.abs(correlation_with_past(residual, series)) > confidence_band(len(residual))))


def _lagged(series: Series, order: int) -> Series:
    """Column k is the series k beats earlier."""
    return sliding_window_view(np.concatenate([np.zeros(order), series]), order + 1)[:, ::-1]


def _start(output: Series, regressors: Series, order: int, rows: NDArray[np.bool_], first_column: int) -> Series:
    """Least squares on the regressors from `first_column` on, then an autoregression of what is left."""
    weights = np.zeros(regressors.shape[1])
    weights[first_column:] = _damped_solve(regressors[rows, first_column:], output[rows], 1e-6)
    noise = output - regressors @ weights
    return np.concatenate([weights, _damped_solve(_lagged(noise, order)[rows, 1:], noise[rows], 1e-6)])


def _damped_solve(columns: Series, target: Series, damping: float) -> Series:
    normal = columns.T @ columns
    normal.flat[:: len(normal) + 1] += damping
    return np.asarray(np.linalg.solve(normal, columns.T @ target))


def _descend(output: Series, regressors: Series, weights: Series, rows: NDArray[np.bool_]) -> tuple[Series, Series]:
    """Levenberg-Marquardt on the normal equations, several times faster at this size than SciPy's."""
    split = regressors.shape[1]
    order = len(weights) - split
    past_regressors = np.stack([_lagged(column, order)[rows] for column in regressors.T], axis=-1).swapaxes(0, 1)
    past_regressors = np.ascontiguousarray(past_regressors).reshape(order + 1, -1)

    def errors(weights: Series) -> tuple[Series, Series, float]:
        noise = output - regressors @ weights[:split]
        residual = np.convolve(noise, np.concatenate([[1], -weights[split:]]))[: len(noise)]
        return noise, residual, float(residual[rows] @ residual[rows])

    noise, residual, error = errors(weights)
    damping = 1.0
    for _ in range(_MAX_STEPS):
        whitened = (np.concatenate([[1], -weights[split:]]) @ past_regressors).reshape(-1, split)
        slopes = np.hstack([whitened, _lagged(noise, order)[rows, 1:]])
        trial = weights + _damped_solve(slopes, residual[rows], damping)
        trial_noise, trial_residual, trial_error = errors(trial)
        if trial_error >= error:
            damping *= 5
            continue
        converged = error - trial_error < _CONVERGED * error
        weights, noise, residual, error, damping = trial, trial_noise, trial_residual, trial_error, damping / 3
        if converged:
            break
    return weights, residual
