"""The resuscitation stage: after asystole or VF, waves that repeat may be chest compressions, and no recovery."""

import math

from qtvlive.engine.beats.dominance import is_established
from qtvlive.engine.beats.history import RecentBeats, beat_number
from qtvlive.engine.jit import hop_kernel
from qtvlive.engine.records import Record
from qtvlive.engine.rhythm.silence import BEATING_S, Beatless, silent_s
from qtvlive.engine.rhythm.waveform import EVERY_HOPS, Waveform
from qtvlive.engine.timing import HOP_S
from qtvlive.engine.vectors import clip

AFTER_ARREST_S = 60.0  # a few beats may end the alarm before the compressions begin
OVERRULED_S = 15.0  # enough to learn them
SLOWEST_COMPRESSIONS_S = 0.85  # 70 a minute
PUSHING_S, MOST_PUSHING_S, PROOF_S = 1.0, 5.0, 3.0  # the last is how long the wave model may take to tell
STAYING, FASTEST_RELIEF = 2.0, 3.0  # log odds: only waves that are plainly something else end them


class Resuscitation(Record):
    wary_s: float  # left
    overruled_s: float  # left, since a person had the waves learned that looked like compressions
    pushing_s: float  # for how long the evidence of compressions has outweighed that against
    beating_s: float  # with none
    compressions: bool
    is_heart: bool  # what the detector finds is known to be beats


@hop_kernel
def judge_resuscitation(
    state: Resuscitation, waveform: Waveform, history: RecentBeats, silence: Beatless, arrested: bool
) -> None:
    state.overruled_s -= HOP_S
    state.wary_s = AFTER_ARREST_S if arrested or state.compressions else state.wary_s - HOP_S
    if state.overruled_s > 0 or state.wary_s <= 0:
        state.wary_s, state.pushing_s, state.compressions, state.is_heart = 0.0, 0.0, False, True
        return
    newest, beating = beat_number(history, history.count - 1), silent_s(silence) <= BEATING_S
    own = beating and is_established(history, newest.like_dominant)
    own = own and is_established(history, beat_number(history, history.count - 2).like_dominant)
    if waveform.fresh:
        pace = -math.inf if own else clip(waveform.compressions + STAYING * state.compressions, -FASTEST_RELIEF, 1.0)
        state.pushing_s = clip(state.pushing_s + EVERY_HOPS * HOP_S * pace, 0.0, MOST_PUSHING_S)
    state.compressions = state.pushing_s >= PUSHING_S or (state.compressions and state.pushing_s > 0)
    unlike = beating and not state.compressions and waveform.compressions < -STAYING
    state.beating_s = state.beating_s + HOP_S if unlike else 0.0
    slow = min(newest.interval_s, beat_number(history, history.count - 2).interval_s) > SLOWEST_COMPRESSIONS_S
    state.is_heart = not state.compressions and (own or slow or state.beating_s >= PROOF_S)
