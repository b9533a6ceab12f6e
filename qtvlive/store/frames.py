"""Events as pandas tables, in order of time. Numbers and flags are floats, NaN where absent; text is categorical."""

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from qtvlive.events import Alarm, Beat, LeadValues, Window
from qtvlive.spans import Span
from qtvlive.store.event_lines import FIELD_TYPES

E = TypeVar("E", Beat, Window, Alarm, LeadValues)
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def frame_of(kind: type[E], events: Sequence[Any], names: Iterable[str] | None = None) -> pd.DataFrame:
    """Of any objects that have these fields."""
    forms = {name: object if FIELD_TYPES[kind][name] is str else float for name in names or FIELD_TYPES[kind]}
    return frame({name: np.fromiter(map(attrgetter(name), events), own, len(events)) for name, own in forms.items()})


def frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    def packed(values: Any) -> Any:
        if values.dtype != object:
            return values
        codes, texts = pd.factorize(values)
        return pd.Categorical.from_codes(codes, pd.Index(texts, dtype=str), validate=False)

    return pd.DataFrame({name: packed(values) for name, values in columns.items()}, copy=False)


def arrays_of(table: pd.DataFrame) -> dict[str, NDArray[Any]]:
    """Copies, with None for absent text."""
    return {
        str(name): np.array(own) if own.dtype == float else np.append(own.cat.categories, [None])[own.cat.codes]
        for name, own in table.items()
    }


def leads_of(windows: Iterable[Any]) -> pd.DataFrame:
    return frame_of(LeadValues, [lead for window in windows for lead in window.leads])


def by_lead(leads: pd.DataFrame, name: str, times_s: Floats) -> dict[int, Floats]:
    """For each lead's number, that column at the times of some windows."""
    numbers, values = column(leads, "number"), leads.set_index("time_s")[name]
    return {int(number): values[numbers == number].reindex(times_s).to_numpy() for number in np.unique(numbers)}


def events_of(kind: type[E], table: pd.DataFrame) -> list[E]:
    """A window's `leads` are not in its table; see `Case.window_events`."""
    columns = [
        [own(value) if value is not None and value == value else None for value in values.tolist()]
        for values, own in zip(
            arrays_of(table[list(FIELD_TYPES[kind])]).values(), FIELD_TYPES[kind].values(), strict=True
        )
    ]
    no_leads = [[()] * len(table)] if kind is Window else []
    return list(map(kind._make, zip(*columns, *no_leads, strict=True)))


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """`pandas.concat` would unpack the text."""
    if len(filled := [table for table in tables if len(table)] or tables[:1]) == 1:
        return filled[0]
    join = {name: np.concatenate if own.dtype == float else union_categoricals for name, own in filled[0].items()}
    return frame({str(name): how([table[name].array for table in filled]) for name, how in join.items()})


def during(table: pd.DataFrame, span: Span) -> pd.DataFrame:
    """From its start, up to but not at its end."""
    return table.iloc[slice(*column(table, "time_s").searchsorted(span))]


def column(events: pd.DataFrame | Sequence[Beat] | Sequence[Window], name: str) -> Floats:
    """Not to be changed."""
    if isinstance(events, pd.DataFrame):
        return events[name].to_numpy()
    return np.array([getattr(event, name) for event in events], float)


def equal(table: pd.DataFrame, name: str, *values: object) -> Flags:
    """Which rows have one of these values."""
    if (own := table[name]).dtype == float:
        return np.isin(own.to_numpy(), np.array(values, float))
    return np.append(own.cat.categories.isin(values), False)[own.cat.codes.to_numpy()]
