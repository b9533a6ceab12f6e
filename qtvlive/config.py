"""The engine's settings, and what all tables of settings share. docs/configuration.md explains each."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from numbers import Real
from typing import Annotated, Any, Literal, Self, get_args

from msgspec import Meta, ValidationError, convert, inspect

from qtvlive.alarms.kinds import KINDS
from qtvlive.errors import InputError, suggestion

_WAYS_OUT = {
    inspect.BoolType: "give true or false",
    inspect.IntType: "give a whole number",
    inspect.FloatType: "give a number",
    inspect.StrType: "give text in quotes",
    inspect.VarTupleType: "give a list in square brackets",
    inspect.DataclassType: "write it as a table, [{}]",
}


@dataclass(frozen=True)
class Section:
    """A table of settings, which msgspec checks against the fields' types however it is made."""

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, _checked(each.name, getattr(self, each.name), each.type))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Build from nested tables as TOML or JSON gives them. Keys left out keep their defaults."""
        is_needed = {each.name: each.default is each.default_factory is MISSING for each in fields(cls)}
        for key in [*table, *is_needed]:
            if key not in is_needed:
                raise InputError(f"{key} is not a setting; {suggestion(str(key), is_needed)}")
            if is_needed[key] and key not in table:
                raise InputError(f"{key} is missing; add it")
        return cls(**table)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def changed(self, table: Mapping[str, Any]) -> Self:
        """A copy with some settings replaced, as in `config.changed({"limits": {"tachy_bpm": 130}})`."""
        return self.from_dict(_merged(self.to_dict(), table))


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}
    return new


def _checked(name: str, value: Any, kind: Any) -> Any:
    """Inner tables go through `from_dict`, as msgspec passes over a dataclass's unknown keys."""
    if isinstance(value, list | tuple) and ... in get_args(kind):
        return tuple(_checked(name, item, get_args(kind)[0]) for item in value)
    section = get_args(kind)[0] if type(None) in get_args(kind) else kind
    if isinstance(value, Mapping) and isinstance(section, type) and issubclass(section, Section):
        try:
            return section.from_dict(value)
        except InputError as error:
            which = f'in "{value["name"]}", ' if "name" in value and "name" in section.__annotations__ else ""
            raise InputError(f"{which}{name}.{error}") from None
    value = float(value) if isinstance(value, float) else value  # msgspec refuses numpy's
    try:
        return convert(value, kind)
    except (ValidationError, UnicodeError):
        raise InputError(f"{name} is {value!r}; {_way_out(name, value, inspect.type_info(kind))}") from None


def _way_out(name: str, value: Any, wanted: inspect.Type) -> str:
    match wanted:
        case inspect.UnionType(types=[first, *_]):
            return _way_out(name, value, first)
        case inspect.LiteralType(values=choices):
            return suggestion(str(value), map(str, choices))
        case inspect.IntType(ge=low, le=high) | inspect.FloatType(ge=low, le=high):
            if low is not None and high is not None and type(value) in (int, float) and not low <= value <= high:
                return f"give a value from {low:g} to {high:g}"
    return _WAYS_OUT[type(wanted)].format(name)


@dataclass(frozen=True)
class WindowConfig(Section):
    """The sliding window and how its pairs are counted."""

    length_s: Annotated[float, Meta(ge=30, le=1800)] = 600.0
    step_s: Annotated[float, Meta(ge=1, le=600)] = 10.0
    counting: Literal["smooth", "paper"] = "smooth"
    dead_band: Annotated[float, Meta(ge=0, le=1)] = 0.01
    grid_ms: Annotated[float, Meta(ge=0.1, le=20)] = 4.0
    ectopic_rule: Literal["auto", "premature", "thesis", "none"] = "auto"
    detrend: bool = False
    min_pairs: Annotated[int, Meta(ge=3, le=5000)] = 50


@dataclass(frozen=True)
class QtConfig(Section):
    """How QT is measured and corrected."""

    method: Literal["shift", "tangent", "stretch"] = "shift"
    correction: Literal["fridericia", "bazett"] = "fridericia"
    lead: Annotated[int, Meta(ge=1, le=256)] | None = None  # among the leads in use; chosen automatically if absent


@dataclass(frozen=True)
class Limits(Section):
    """When the rhythm and QTc alarms sound."""

    asystole_s: Annotated[float, Meta(ge=2.5, le=10)] = 4.0
    pause_s: Annotated[float, Meta(ge=1.5, le=10)] = 3.0
    vf_s: Annotated[float, Meta(ge=3, le=10)] = 4.0
    vt_bpm: Annotated[float, Meta(ge=60, le=250)] = 100.0
    vt_beats: Annotated[int, Meta(ge=3, le=30)] = 5
    nsvt_beats: Annotated[int, Meta(ge=2, le=30)] = 3
    brady_bpm: Annotated[float, Meta(ge=15, le=100)] = 40.0
    brady_beats: Annotated[int, Meta(ge=2, le=30)] = 5
    tachy_bpm: Annotated[float, Meta(ge=60, le=300)] = 140.0
    tachy_beats: Annotated[int, Meta(ge=2, le=30)] = 17
    qtc_high_ms: Annotated[float, Meta(ge=350, le=800)] = 500.0
    qtc_rise_ms: Annotated[float, Meta(ge=10, le=300)] = 60.0
    qtc_delay_s: Annotated[float, Meta(ge=0, le=3600)] = 300.0
    qt_unavailable_s: Annotated[float, Meta(ge=10, le=7200)] = 600.0
    off: tuple[str, ...] = ()  # kinds that are never raised
    on: tuple[str, ...] = ()  # optional kinds that are
    pvc_per_min: Annotated[float, Meta(ge=1, le=99)] = 10.0
    twa_uv: Annotated[float, Meta(ge=10, le=500)] = 50.0
    paced: bool = False  # the patient has a pacemaker, whose spikes the amplifier may not show
    st_change_uv: Annotated[float, Meta(ge=30, le=1000)] = 100.0
    st_delay_s: Annotated[float, Meta(ge=20, le=3600)] = 60.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.brady_bpm >= self.tachy_bpm:
            raise InputError(f"brady_bpm is {self.brady_bpm:g}; give less than tachy_bpm, {self.tachy_bpm:g}")
        for key, kind in [*(("on", kind) for kind in self.on), *(("off", kind) for kind in self.off)]:
            if kind not in KINDS:
                raise InputError(f'{key} names "{kind}", which is not an alarm; {suggestion(kind, KINDS)}')
        for kind in self.off:
            if kind in self.on:
                raise InputError(f'both on and off name "{kind}"; take it out of one')
            if not KINDS[kind].can_be_off:
                raise InputError(f'off names "{kind}", which cannot be turned off; take it out')

    @property
    def silent(self) -> frozenset[str]:
        """The kinds that are not raised."""
        return frozenset({name for name, kind in KINDS.items() if kind.optional} - set(self.on) | set(self.off))


@dataclass(frozen=True)
class WarningsConfig(Section):
    """The pre-VT pattern, the drift toward it, and the ectopy surge."""

    zone: Annotated[float, Meta(ge=0, le=100)] | None = None  # NN + PN; by default that of the counting
    min_pairs: Annotated[int, Meta(ge=10, le=5000)] = 250
    stale_s: Annotated[float, Meta(ge=10, le=600)] = 60.0
    baseline_s: Annotated[float, Meta(ge=30, le=7200)] = 600.0
    floor_ratio: Annotated[float, Meta(ge=1, le=10)] = 1.8
    drift_points: Annotated[float, Meta(ge=0, le=50)] = 4.0
    drift_jitter_ratio: Annotated[float, Meta(ge=1, le=10)] = 1.5
    raise_after_s: Annotated[float, Meta(ge=0, le=3600)] = 60.0
    clear_after_s: Annotated[float, Meta(ge=0, le=3600)] = 120.0
    surge_ratio: Annotated[float, Meta(ge=1, le=100)] = 3.0
    surge_per_min: Annotated[float, Meta(ge=0, le=100)] = 5.0
    checks: bool = True  # that noise, a periodic error or the rhythm does not explain the pattern


# The quadrant paper's method and alert (Imam et al. 2015), with none of our checks.
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"window": {"counting": "paper"}, "qt": {"method": "tangent"}, "warnings": {"checks": False}}
}


@dataclass(frozen=True)
class Config(Section):
    """Everything that shapes a monitor's events."""

    window: WindowConfig = field(default_factory=WindowConfig)
    qt: QtConfig = field(default_factory=QtConfig)
    limits: Limits = field(default_factory=Limits)
    warnings: WarningsConfig = field(default_factory=WarningsConfig)

    def with_preset(self, name: str) -> Self:
        if name not in PRESETS:
            raise InputError(f'there is no preset "{name}"; {suggestion(name, PRESETS)}')
        return self.changed(PRESETS[name])


def checked_text(name: str, text: object) -> str:
    if not isinstance(text, str) or len(text) > 200:
        raise InputError(f"the {name} is {str(text)[:40]!r}; give a text of up to 200 characters")
    return text


def checked_baseline_qtc(qtc_ms: object) -> float:
    if not isinstance(qtc_ms, Real) or not 250 <= float(qtc_ms) <= 800:
        raise InputError(f"the baseline QTc is {qtc_ms!r}; give 250 to 800 ms")
    return float(qtc_ms)
