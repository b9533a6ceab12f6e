"""What hospital monitors export, a module for each maker: bytes to waves and back, with no I/O."""

from qtvlive.sources.hospital.base import HospitalDecoder, HospitalEmulator
from qtvlive.sources.hospital.ge import Ge, GeEmulator
from qtvlive.sources.hospital.hl7 import Hl7, Hl7Emulator
from qtvlive.sources.hospital.philips import Philips
from qtvlive.sources.hospital.philips_emulator import PhilipsEmulator

MONITORS: dict[str, type[HospitalDecoder]] = {each.name: each for each in (Philips, Ge, Hl7)}
MONITOR_EMULATORS: dict[str, type[HospitalEmulator]] = {
    "philips": PhilipsEmulator,
    "ge": GeEmulator,
    "hl7": Hl7Emulator,
}
