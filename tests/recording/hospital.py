"""What a hospital monitor gives, and a bed that records it."""

import numpy as np

from qtvlive.stream import Action, Block, Theirs, Wave
from qtvlive.ward.intake import Arrival, samples_in
from tests.ward.rig import FS, ecg, info_of
from tests.ward.threadless import Threadless

WAVES = (Wave("ABP", "pressure", 125.0, "mmHg"), Wave("Pleth", "pleth", 125.0), Wave("Resp", "respiration", 62.5))
HOSTILE = '=1+1,"<b>x</b>"\x1b[2J'
CHANGE = Action("change_lead", {"lead": 1, "name": "aVF"})
ECG = ecg(60)


def second(number):
    """The pressure starts at 2 s, and is 120/70. There is no pleth. Pace markers start at 10 s."""
    at = np.arange(number * FS, (number + 1) * FS)
    pressure = np.where(at < 2 * FS, np.nan, 70.0 + 2 * (at // 2 % 26))
    waves = np.column_stack([pressure, np.full(FS, np.nan), 1000.0 + at // 4])
    return Block(ECG[at], None, waves, (at % FS == 100) & (at > 10 * FS))


def items(start=0, stop=40):
    """Their alarm is on from 20 to 25 s, and the first lead changes at 30 s."""
    for number in range(start, stop):
        yield Theirs(71.0, 380.0, 412.0, (HOSTILE, "HR HIGH") * (20 <= number < 25))
        yield from [CHANGE] * (number == 30)
        yield second(number)


class HospitalBed(Threadless):
    def __init__(self, folder):
        super().__init__(folder)
        self.source = info_of(waves=WAVES)
        self.start()

    def take(self, *given):
        for item in given:
            self.now += samples_in(item) / FS
            is_rounded = isinstance(item, Block) and self.recorder
            self.bed.receive(Arrival(self.recorder.adjust(item) if is_rounded else item, self.now))
        self.bed.tick()
        self.save()
        return self.bed.view


def recorded(folder):
    bed = HospitalBed(folder)
    bed.take(*items())
    bed.stop()
    return next(path.parent for path in folder.glob("*/recording.json"))
