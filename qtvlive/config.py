"""The engine's settings. docs/configuration.md explains each."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, Self

from qtvlive.alarms.kinds import KINDS
from qtvlive.errors import InputError, suggestion
from qtvlive.schema import Section, between


@dataclass(frozen=True)
class WindowConfig(Section):
    """The sliding window and how its pairs are counted."""

    length_s: float = between(30, 1800, 600.0)
    step_s: float = between(1, 600, 10.0)
    counting: Literal["smooth", "paper"] = "smooth"
    dead_band: float = between(0, 1, 0.01)
    grid_ms: float = between(0.1, 20, 4.0)
    ectopic_rule: Literal["auto", "premature", "thesis", "none"] = "auto"
    detrend: bool = False
    min_pairs: int = between(3, 5000, 50)


@dataclass(frozen=True)
class QtConfig(Section):
    """How QT is measured and corrected."""

    method: Literal["shift", "tangent", "stretch"] = "shift"
    correction: Literal["fridericia", "bazett"] = "fridericia"
    lead: int | None = between(1, 256, None)  # among the leads in use; chosen automatically if absent


@dataclass(frozen=True)
class Limits(Section):
    """When the rhythm and QTc alarms sound."""

    asystole_s: float = between(2.5, 10, 4.0)
    pause_s: float = between(1.5, 10, 3.0)
    vf_s: float = between(3, 10, 4.0)
    vt_bpm: float = between(60, 250, 100.0)
    vt_beats: int = between(3, 30, 5)
    nsvt_beats: int = between(2, 30, 3)
    brady_bpm: float = between(15, 100, 40.0)
    brady_beats: int = between(2, 30, 5)
    tachy_bpm: float = between(60, 300, 140.0)
    tachy_beats: int = between(2, 30, 17)
    qtc_high_ms: float = between(350, 800, 500.0)
    qtc_rise_ms: float = between(10, 300, 60.0)
    qtc_delay_s: float = between(0, 3600, 300.0)
    qt_unavailable_s: float = between(10, 7200, 600.0)
    off: tuple[str, ...] = ()  # kinds that are never raised
    on: tuple[str, ...] = ()  # optional kinds that are
    pvc_per_min: float = between(1, 99, 10.0)
    twa_uv: float = between(10, 500, 50.0)
    paced: bool = False  # the patient has a pacemaker, whose spikes the amplifier may not show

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

    zone: float | None = between(0, 100, None)  # NN + PN; by default that of the counting
    min_pairs: int = between(10, 5000, 250)
    stale_s: float = between(10, 600, 60.0)
    baseline_s: float = between(30, 7200, 600.0)
    floor_ratio: float = between(1, 10, 1.8)
    drift_points: float = between(0, 50, 4.0)
    drift_jitter_ratio: float = between(1, 10, 1.5)
    raise_after_s: float = between(0, 3600, 60.0)
    clear_after_s: float = between(0, 3600, 120.0)
    surge_ratio: float = between(1, 100, 3.0)
    surge_per_min: float = between(0, 100, 5.0)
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
