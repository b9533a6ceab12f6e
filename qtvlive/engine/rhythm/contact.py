"""The contact stage: whether any lead has signal, and `lead_off`."""

from collections.abc import Sequence

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.signal.state import ABSENT, ECG, LeadSignal, damage_between
from qtvlive.engine.timing import HOP_S, HOP_SAMPLES

LEAD_OFF_S, LEAD_BACK_S = 0.5, 1.0  # so that a flickering electrode is one alarm


class Contact(Record):
    sighted: bool
    unseen_s: float
    blind_s: float  # the part of that outside link gaps
    sighted_s: float
    lead_off: bool
    no_heart: int  # what the leads hold instead of an ECG, or held last during `lead_off`
    namings: int  # times that this became known after `lead_off` had begun


@hop_kernel
def judge_contact(contact: Contact, signals: Sequence[LeadSignal], hops_done: int, in_gap: bool) -> None:
    """`in_gap` while the samples stand for ones that the link lost, which is not the electrodes' fault."""
    now, sighted, no_heart = float(hops_done * HOP_SAMPLES), False, ECG
    for signal in signals:
        sighted, no_heart = sighted or damage_between(signal, now, now) < ABSENT, max(no_heart, signal.origin.kind)
    contact.namings += contact.lead_off and contact.no_heart == ECG != no_heart
    contact.no_heart = contact.no_heart if contact.lead_off and no_heart == ECG else no_heart
    contact.sighted = sighted
    contact.unseen_s = 0.0 if sighted else contact.unseen_s + HOP_S
    contact.blind_s = 0.0 if sighted else contact.blind_s + (0.0 if in_gap else HOP_S)
    contact.sighted_s = contact.sighted_s + HOP_S if sighted else 0.0
    contact.lead_off = switched(contact.lead_off, contact.blind_s >= LEAD_OFF_S, contact.sighted_s >= LEAD_BACK_S)


@kernel
def switched(holds: bool, starts: bool, ends: bool) -> bool:
    """A condition's next state. A reason to start outweighs one to end."""
    return starts or (holds and not ends)
