"""Which of a file's signals are used: the leads, whether they are a guess, the lead-off flags, and the waves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import Samples, SignalFile
from qtvlive.sources.leads import find_leads, flagged_leads, is_named_as_lead_off, is_nondescript, listing
from qtvlive.sources.waves import SLOWEST_HZ, described_wave, wave_candidates, waves_note
from qtvlive.stream import Wave

CHECKED_S = 120
_UNUSED_LISTED = 12


def _looks_like_ecg(values: Samples, fs: float) -> bool | None:
    from qtvlive.sources.likeness import looks_like_ecg  # most files need no look, nor the wait for scipy

    return looks_like_ecg(values, fs)


class Choice:
    """`wanted` is the user's `--lead`. The signals to read are `leads`, `flags` and then those of `waves`."""

    def __init__(self, file: SignalFile, wanted: Sequence[str], name: str) -> None:
        self._file, self._name, self._is_automatic = file, name, not wanted
        self._names = names = [signal.name for signal in file.signals]
        leads = find_leads(wanted, names, name) or file.default_leads()
        if not leads:
            raise self._unclear()
        rates = [file.signals[lead].fs or 0 for lead in leads]
        if wanted and len(set(rates)) > 1:
            each = ", ".join(f"{names[lead]} at {fs:g} Hz" for lead, fs in zip(leads, rates, strict=True))
            raise InputError(f"the leads differ in rate ({each}); choose leads of one rate")
        self.leads = [lead for lead, fs in zip(leads, rates, strict=True) if fs == max(rates)]
        self.flags: list[int] = []
        self.waves: dict[int, Wave] = {}
        self._covered: list[list[bool]] = []  # for each flag, the leads that it is about
        self._notes: list[str] = []

    def _unclear(self, more: str = "") -> InputError:
        names = listing(self._names)
        return InputError(f"no signal of {self._name} is clearly an ECG{more}; choose with --lead from {names}")

    def check_guess(self, fs: float) -> None:
        """A guess that looks like no ECG gives way to one that does. Failing that, the user is told or asked."""
        guessed = [lead for lead in self.leads if not self._file.signals[lead].is_stated_ecg]
        if not (guessed and self._is_automatic):
            return
        looks = self._looks(guessed, fs)
        if looks == [False]:
            for other in self._file.other_guesses:
                if self._looks([other], fs) == [True]:
                    self.leads, guessed, looks = [other], [other], [True]
                    break
        names = listing([self._names[lead] for lead in guessed])
        if looks == [False] and len(self.leads) == 1 < len(self._names) and not is_nondescript(names):
            raise self._unclear(f", and {names}, the best guess, does not look like one")
        note = f"the choice of {names} is a guess, as the file does not call it an ECG"
        if unlike := [self._names[lead] for lead, look in zip(guessed, looks, strict=True) if look is False]:
            note += (
                f"; no ECG is found at the start of {listing(unlike)}, so the beats and alarms may mean nothing: "
                "check the signal, or choose with --lead"
            )
        elif None in looks:
            note += "; there is too little of it to check"
        self._notes.append(note)

    def _looks(self, leads: Sequence[int], fs: float) -> list[bool | None]:
        return [_looks_like_ecg(values, fs) for values in self._file.first_samples(leads, round(CHECKED_S * fs)).T]

    def find_flags(self, fs: float) -> None:
        for flag, name in enumerate(self._names):
            if flag in self.leads or not is_named_as_lead_off(name):
                continue
            about = flagged_leads(name, self._names)
            covered = [lead in about for lead in self.leads]
            if not any(covered):
                continue
            if objection := self._objection(flag, covered, fs):
                self._notes.append(f"{name} is not used to find loose electrodes, as {objection}")
            else:
                self.flags.append(flag)
                self._covered.append(covered)
                which = "every lead" if all(covered) else listing([self._names[lead] for lead in about])
                self._notes.append(f"{which} counts as off wherever {name} is not 0")

    def _objection(self, flag: int, covered: Sequence[bool], fs: float) -> str | None:
        """A flag that is inverted, or also stands for an unused input, would hide the whole ECG."""
        try:
            first = self._file.first_samples([*self.leads, flag], round(CHECKED_S * fs))
        except InputError:
            return "it cannot be read beside the leads"
        flagged = first[_is_set(first[:, -1]), :-1][:, covered]
        if len(flagged) > len(first) / 2 and any(_looks_like_ecg(values, fs) for values in flagged.T):
            return "it is set while there is an ECG"
        return None

    def find_waves(self, fs: float) -> None:
        """The first of each kind that can be read beside the leads."""
        signals, stated = self._file.signals, self._file.signals[self.leads[0]].fs
        for kind, candidates in wave_candidates(self._names, self.leads + self.flags):
            for index in candidates:
                own = signals[index].fs
                own_fs = fs if own is None or not stated else own if stated == fs else fs * own / stated
                if not own_fs >= SLOWEST_HZ:
                    continue
                try:
                    self._file.check_wave(self.leads, index)
                except InputError as error:
                    self._notes.append(
                        f"{self._names[index]} cannot be shown: {str(error).rpartition('; ')[0] or error}"
                    )
                else:
                    self.waves[index] = described_wave(self._names[index], kind, min(own_fs, fs), signals[index].unit)
                    break
        self._file.waves = list(self.waves)
        self._notes += waves_note(list(self.waves.values()))

    def lead_off(self, block: Samples) -> NDArray[np.bool_] | None:
        """The flags of a block that was read with them, as a column for each lead."""
        flags = block[:, len(self.leads) : len(self.leads) + len(self.flags)]
        return _is_set(flags) @ np.array(self._covered) if self.flags else None

    def wave_values(self, block: Samples) -> Samples | None:
        return block[:, -len(self.waves) :] if self.waves else None

    def notes(self) -> list[str]:
        used = {*self.leads, *self.flags, *self.waves}
        others = [name for index, name in enumerate(self._names) if index not in used]
        unused = listing(others) if len(others) <= _UNUSED_LISTED else f"{len(others)} other signals"
        return self._notes + [f"not used: {unused}; --lead chooses otherwise"] * bool(self._is_automatic and others)


def _is_set(flags: Samples) -> NDArray[np.bool_]:
    """A file's scaling may leave a zero a little off."""
    return np.abs(flags) >= 0.5
