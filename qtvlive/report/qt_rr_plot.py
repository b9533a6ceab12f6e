"""QT against RR, as measured and with its hysteresis taken out."""

import numpy as np
from matplotlib.figure import Figure

from qtvlive.analysis.qt_rr import Relation

_MOST_DOTS = 5000


def draw_qt_rr(figure: Figure, relation: Relation) -> None:
    figures, some = relation.figures, slice(None, None, 1 + len(relation.qt_ms) // _MOST_DOTS)
    own, adapted = np.ravel(figure.subplots(1, 2, sharex=True, sharey=True))
    for axes, rr_ms in ((own, relation.rr_ms), (adapted, relation.felt_rr_ms)):
        axes.plot(rr_ms[some], relation.qt_ms[some], ".", color="#1560bd", markersize=3, alpha=0.4, markeredgewidth=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    own.set_xlabel("RR of the beat, ms", size=9)
    own.set_ylabel("QT, ms", size=9)
    own.set_title(f"{len(relation.qt_ms)} usable beats", size=9)
    adapted.set_xlabel("RR that QT has adapted to, ms", size=9)
    if figures.qt_rr_slope is not None:
        ends_ms = np.percentile(relation.felt_rr_ms, [0.5, 99.5])
        line_ms = relation.qt_ms.mean() + figures.qt_rr_slope * (ends_ms - relation.felt_rr_ms.mean())
        adapted.plot(
            ends_ms, line_ms, color="#c81e1e", label=f"slope {figures.qt_rr_slope:.3f}, r² {figures.qt_rr_r2:.2f}"
        )
        if figures.qtci_ms is not None and figures.qtci_exponent is not None:
            rr_ms = np.linspace(min(ends_ms[0], 1000), max(ends_ms[1], 1000))
            adapted.plot(rr_ms, figures.qtci_ms * (rr_ms / 1000) ** figures.qtci_exponent, "k:", linewidth=1)
            adapted.plot(1000, figures.qtci_ms, "ko", markersize=5, label=f"individual QTc {figures.qtci_ms:.0f} ms")
        adapted.legend(loc="upper left", fontsize=8, frameon=False)
    adapted.set_title(figures.reason or f"QT lags RR by {figures.qt_lag_s:g} s", size=9, wrap=True)
