"""A bed as the service runs it, with its journal, recorder, HL7 and `--resume`, but with no thread and no socket."""

from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from unittest.mock import Mock, patch

import numpy as np

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.outputs.base import Admission
from qtvlive.outputs.hl7 import output
from qtvlive.outputs.recorder import Recorder
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.settings import BedSettings
from qtvlive.store.layout import state_file
from qtvlive.stream import Block, Gap, Notice
from qtvlive.ward.admissions import Bed
from qtvlive.ward.handlers import obey
from qtvlive.ward.intake import Arrival
from qtvlive.ward.resume.choosing import resume
from tests.outputs.mllp_receiver import Picture
from tests.ward.rig import FS, info_of


class Threadless:
    def __init__(self, folder, configured="F0"):
        self.folder, self.configured, self.limits = folder.resolve(), configured, {}
        self.now, self.utc_offset, self.source = 100.0, 1.8e9, info_of()
        self.receiver, self.receiver_is_up = Picture(), True
        self.latches = True
        self.told = []  # every message, with the admission that it followed
        self.recorder = self.bed = None

    def config(self):
        return Config().changed({"limits": self.limits})

    def info(self):
        return self.source if self.has_device else replace(self.source, lead_names=("",), device="")

    def start(self, has_device=True):
        self.has_device, self.admission = has_device, None
        self.hl7 = output.Hl7Output(Hl7Settings("127.0.0.1"), state_file(self.folder, "bed", "hl7.json"))
        earlier = resume(self.folder, BedSettings("bed", "rig", self.configured), False, self.folder).earlier
        clocks = {"clock": lambda: self.now, "utc": lambda: self.now + self.utc_offset}
        kept = {"folder": self.folder, "earlier": earlier, "stands_in": not has_device, "latch": self.latches}
        options = {"screen": False, "undelivered": self.hl7.undelivered, **kept, **clocks}
        self.bed = Bed("bed", self.configured, self.info(), self.config(), self._send, **options)
        self.bed.begin()
        self.save()
        return self

    def save(self):
        """As the runner and the sender do several times a second. Returns whether the disk took it."""
        outbox = self.hl7._outbox
        with outbox.lock:
            while self.receiver_is_up and (message := outbox.first()):
                outbox.offer(message)
                self.receiver.take(message.text)
                outbox.accept(message)
        wait(filter(None, [outbox.keeping]))
        with suppress(InputError, OSError):
            self.bed.register.save()
            return True
        return False

    def stop(self):
        self.bed.finish()
        if self.recorder:
            self.recorder.close()
        self.hl7.close()
        self.hl7.finish()
        self.save()
        self.kill()

    def kill(self):
        """Nothing more is written."""
        wait(filter(None, [self.hl7._outbox.keeping]))
        self.hl7._outbox.release()
        self.bed.register.close()
        if self.recorder:
            self.recorder._writer.close()
        self.recorder = None

    def reconnect(self, has_device=True):
        self.bed.disconnect()
        self.has_device = has_device
        self.bed.connect(self.info(), self.config(), stands_in=not has_device)
        self.bed.begin()
        self.save()

    def do(self, command):
        done = obey(self.bed, command, "nurse", self.bed.view.stay)
        self.save()
        return done

    def play(self, samples):
        for block in np.split(samples, len(samples) // FS):
            self.now += 1
            self.bed.receive(Arrival(Block(block), self.now))
        self.save()

    def unplug_for(self, seconds):
        self.bed.receive(Arrival(Notice("no_data", True, "unplugged"), self.now))
        self.now += seconds
        self.bed.receive(None)
        self.bed.receive(Arrival(Gap(seconds * FS), self.now))
        self.save()

    def alarms(self):
        return {each.episode: (each.alarm.kind, each.state) for each in self.bed.view.alarms}

    def kinds(self):
        return [each.alarm.kind for each in self.bed.view.shown_alarms]

    def _send(self, message):
        if not isinstance(message, Admission):
            self.told.append((self.admission, message))
            if hasattr(message, "patient"):
                self.admission = replace(self.admission, patient=message.patient)
            for each in filter(None, (self.recorder, self.hl7)):
                if isinstance(message, each.wants):
                    each.handle(message)
            return
        if self.admission:
            self.hl7.close()
        with patch.object(output, "Sender", Mock()):
            self.hl7.open(message, lambda notice: None)
        if self.recorder:
            self.recorder.close()
        self.admission = message
        self.recorder = None if message.standby or not self.has_device else Recorder(self.folder, message.info)
        if self.recorder:
            self.recorder.open(message, lambda notice: None)
