"""The quick way through a batch of lines in which nothing needs care, as most of a long file is."""

import io
from collections.abc import Sequence

import numpy as np

from qtvlive.sources.formats.table import cells
from qtvlive.sources.formats.table.columns import Array, Column
from qtvlive.sources.formats.table.layout import Layout
from qtvlive.sources.formats.table.lines import Lines


def plain_values(lines: Lines, layout: Layout, columns: Sequence[Column]) -> Array | None:
    """These columns, or None if any line is blank, a comment or of another width, or lacks a plain number."""
    import pandas as pd

    is_spaced = layout.separator == cells.SPACES
    marks = {column.mark for column in columns} - {":", "?"}
    # pandas refuses a row that is too long. So if the count is right, none is too short either.
    if len(marks) != 1 or not (is_spaced or lines.count_of(layout.separator) == len(lines) * (layout.width - 1)):
        return None
    types: dict[int, type] = dict.fromkeys(range(layout.width * is_spaced), float)
    types |= {column.index: float if column.mark in marks else str for column in columns}
    try:
        table = pd.read_csv(
            io.BytesIO(lines.data),
            sep=r"\s+" if is_spaced else layout.separator,
            decimal=marks.pop(),
            header=None,
            dtype=types,
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (ValueError, IndexError):
        return None
    if table.shape != (len(lines), layout.width) or (
        table[0].dtype.kind not in "fi" and any(map(cells.is_comment, lines))
    ):
        return None
    values = np.array(  # stored by column, as numpy is slow along rows of two or three values
        [table[c.index].to_numpy() if types[c.index] is float else c.values(table[c.index].tolist()) for c in columns]
    ).T
    return values if np.isfinite(values).all() else None
