"""The settings of the outputs. Nothing is sent, and no port is opened, until they ask for it."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from qtvlive.config import Section
from qtvlive.errors import InputError


@dataclass(frozen=True)
class Hl7Settings(Section):
    """Where HL7 messages go, and how they are addressed."""

    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 2575
    timeout_s: Annotated[float, Meta(ge=0.1, le=60)] = 5.0
    values_every_s: Annotated[float, Meta(ge=1, le=10)] = 5.0
    queue: Annotated[int, Meta(ge=10, le=100_000)] = 1000
    sending_application: str = "qtvlive"
    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    care_unit: str = ""
    patient_authority: str = ""
    values_profile: str = "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO"
    alarms_profile: str = "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO"
    tls: bool = False
    ca_file: str | None = None  # the system's authorities if absent
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _is_host(self.host):
            raise InputError(f"host is {self.host!r}; give the receiver's name or address alone, and the port as port")
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError("tls is off although a certificate file is given; add tls = true")
        if self.key_file and not self.cert_file:
            raise InputError("cert_file is missing although key_file is given; add it")


@dataclass(frozen=True)
class LslSettings(Section):
    """The LSL outlets."""

    prefix: str = "qtvlive"  # of the streams' names


def _is_host(text: str) -> bool:
    try:
        text.encode("idna")
    except UnicodeError:
        return False
    return text.isprintable() and text.count(":") != 1 and bool(text) and not set(text) & set(" /")
