"""The RR_PI-QT_PI plane: a dot for each pair of beats in the window, and each quadrant's share."""

import numpy as np
from numpy.typing import NDArray

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.plot import ACROSS, DOWN, Values, draw_dots
from qtvlive.text import ABSENT
from qtvlive.ward.view import View

_REACHES = (3, 5, 10, 15, 25, 50, 100)  # per cent; few steps, so that a cloud that grows is seen to grow
_SHARE_INSIDE = 0.97
_ROOMY = 34


def draw_plane(canvas: Canvas, view: View) -> None:
    points = view.values.points if view.values else None
    window = view.window
    canvas.heading("QT-RR plane", f"{window.pairs} pairs" if window.pairs else "")
    if points is None or not len(points) or not window.pairs or view.info.no_variability or view.not_sinus:
        canvas.explain(view.not_sinus or window.reason or "no pairs yet")
        return
    rr_reach, qt_reach = _reach(points[:, 0]), _reach(points[:, 1])
    rr, qt = ("RR_PI", "QT_PI") if canvas.width >= _ROOMY else ("RR", "QT")
    canvas.cut_bottom(1).centre(0, (f"→{rr} ±{rr_reach}%  ↑{qt} ±{qt_reach}%", Ink.DIM))
    if canvas.height < 3 or canvas.width < 3:
        return
    # The axes run through the middle of a cell, so the plot has an odd number of them.
    plot = canvas.part(0, 0, canvas.width - 1 + canvas.width % 2, canvas.height - 1 + canvas.height % 2)
    x0, y0 = plot.width // 2, plot.height // 2
    plot.part(0, y0, height=1).fill(Ink.RULE, "─")
    plot.part(x0, 0, width=1).fill(Ink.RULE, "│")
    plot.write(x0, y0, ("┼", Ink.RULE))
    dots = np.zeros((plot.height * DOWN, plot.width * ACROSS), bool)
    dots[_places(-points[:, 1] / qt_reach, len(dots)), _places(points[:, 0] / rr_reach, dots.shape[1])] = True
    draw_dots(plot, dots, Ink.QT, scattered=True)
    left = plot.inks[:, :x0]
    left[left == Ink.QT] = Ink.MARKER  # NN and PN, the two shares that the marker adds up

    form, low = ".1f" if canvas.width >= _ROOMY else ".0f", plot.height - 1
    pn, nn, pp, np_ = (
        ABSENT if share is None else f"{share:{form}}%" + "?" * window.has_unsure_indices
        for share in (window.qtrr_pn, window.qtrr_nn, window.qtrr_pp, window.qtrr_np)
    )
    plot.write(0, 0, (f"PN {pn} ", Ink.MARKER))
    plot.write(0, low, (f"NN {nn} ", Ink.MARKER))
    plot.right(0, (f" PP {pp}", Ink.QT))
    plot.right(low, (f" NP {np_}", Ink.QT))


def _reach(values: Values) -> int:
    needed = np.sort(np.abs(values))[int(_SHARE_INSIDE * (len(values) - 1))]
    return next((reach for reach in _REACHES if reach >= needed), _REACHES[-1])


def _places(shares: Values, count: int) -> NDArray[np.int64]:
    """From -1 to 1 onto the dots. What lies beyond stays at the edge."""
    return np.asarray(((shares + 1) * (count / 2)).clip(0, count - 1), np.int64)
