"""What a device's bytes become, before the gaps between them are settled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.stream import Block, Item


class Piece(NamedTuple):
    """Samples in mV, shape (n, leads), with none known to be missing among them."""

    samples: NDArray[np.float64]
    arrived: float  # in host time
    lost: int = 0  # samples missing just before it
    lead_off: NDArray[np.bool_] | None = None
    stamp: float = 0.0  # the last sample's time by the sender, if it tells
    resumed: bool = False  # the first of a new connection
    age_s: float = 0.0  # how overdue its first sample was on arrival
    waves: NDArray[np.float64] | None = None
    paced: NDArray[np.bool_] | None = None
    before: Sequence[Item] = ()  # what the device said before these samples

    @property
    def block(self) -> Block:
        return Block(self.samples, self.lead_off, self.waves, self.paced)
