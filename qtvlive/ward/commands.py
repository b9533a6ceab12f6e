"""Everything that a person can do to a bed, as plain data. The service accepts or refuses each."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

LONGEST_TEXT = 200
Text = Annotated[str, Meta(max_length=LONGEST_TEXT)]


class _Command(Struct, frozen=True, forbid_unknown_fields=True, tag_field="do", tag=str.lower):
    pass


class Admit(_Command, frozen=True):
    """Whoever is in the bed is discharged."""

    patient: Text | None


class Discharge(_Command, frozen=True):
    pass


class Acknowledge(_Command, frozen=True):
    alarms: tuple[Text, ...]  # the names of those that the person saw


class Silence(_Command, frozen=True):
    on: bool = True


class Mark(_Command, frozen=True):
    text: Text = ""
    time_s: Annotated[float, Meta(ge=0, le=2.0**40)] | None = None  # of the key, which came before the text was typed


class Dose(_Command, frozen=True):
    text: Text = ""


class Confirm(_Command, frozen=True):
    """Who it has been since the monitor began to ask. With no ID, it is still the same patient."""

    patient: Text | None = None


class ResetBaseline(_Command, frozen=True):
    pass


class Relearn(_Command, frozen=True, tag="relearnbeats"):
    """Learn the patient's beats again, in one lead or in all. In stored journals, "relearn" is a baseline reset."""

    lead: Text | None = None  # its name or number


class SetLimits(_Command, frozen=True):
    limits: dict[Text, Any]


class Switch(_Command, frozen=True):
    kind: Text
    on: bool


class SetTEnd(_Command, frozen=True):
    t_end_ms: float | None
    lock: bool = False


class SetQtLead(_Command, frozen=True):
    lead: int | None


class SetBaselineQtc(_Command, frozen=True):
    qtc_ms: float


class SetPace(_Command, frozen=True):
    """Of a replay."""

    change: Literal["toggle_pause", "faster", "slower", "seek"]


ForQt = SetTEnd | SetQtLead | SetBaselineQtc | ResetBaseline
ForPatient = Discharge | Mark | Dose | Confirm | Relearn | SetLimits | Switch | ForQt
Command = Admit | Acknowledge | Silence | SetPace | ForPatient
