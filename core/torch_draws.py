"""The draws of `draws`, made on a torch device."""

import numpy as np
import torch
from torch import Tensor

from gridbid.core.arrays import Keys

_LOW = 0xFFFFFFFF


class TorchDraws:
    """Philox4x32-10 for each key and period. A product may wrap in int64, which leaves its bits right."""

    def __init__(self, keys: Keys, periods: int, device: torch.device):
        whole = torch.from_numpy(np.array(keys).view(np.int64).reshape(-1, 1)).to(device)
        self._rounds = [
            ((whole + step * 0x9E3779B9) & _LOW, ((whole >> 32) + step * 0xBB67AE85) & _LOW)
            for step in range(10)
        ]
        self._period = torch.arange(periods, device=device)

    def two_uniforms(self, tick: int, purpose: int, index: int) -> tuple[Tensor, Tensor]:
        """The first two of `four_uniforms`, each [key * period]."""
        c0, c2, c3 = (torch.full_like(self._period, word & _LOW) for word in (tick, purpose, index))
        c1 = self._period
        for k0, k1 in self._rounds:
            p0, p1 = 0xD2511F53 * c0, 0xCD9E8D57 * c2
            c0, c1, c2, c3 = ((p1 >> 32) ^ c1 ^ k0) & _LOW, p1, ((p0 >> 32) ^ c3 ^ k1) & _LOW, p0
        return (c0.double().ravel() + 0.5) * 2.0**-32, ((c1 & _LOW).double().ravel() + 0.5) * 2.0**-32
