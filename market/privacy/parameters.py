"""The public parameters of one masked market, which every party to it knows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.clock import Window
from gridbid.market.base import Market
from gridbid.market.privacy.masking import noise
from gridbid.market.privacy.masking.curves import Search, price_grid
from gridbid.market.privacy.masking.peers import Peers
from gridbid.market.privacy.settings import PrivacySettings

_QUANTA_A_CLIP = 1000  # under noise, whose variance in finer quanta no Poisson sampler could draw


@dataclass(frozen=True)
class Parameters:
    market: str
    privacy: PrivacySettings
    spans: dict[str, slice]  # each group's place among the bidders
    bus: IntArray  # [bidder]
    zone: IntArray  # [bidder]: sums are opened by zone
    grid: Array | None = None  # an auction's prices
    release: noise.Release | None = None  # one period of a noisy auction
    units: Mapping[str, int] = field(default_factory=dict)  # a member's, by group

    @property
    def recovers(self) -> bool:
        return self.privacy.on_dropout == "recover" and self.grid is not None

    @property
    def per_mw(self) -> float:
        return _QUANTA_A_CLIP / self.privacy.clip_mw if self.release else 1 / self.privacy.quantum_mw

    @property
    def least(self) -> IntArray:
        """[zone]: the fewest bidders over whom a sum is opened."""
        sizes = np.bincount(self.zone)
        return np.maximum(
            sizes - (sizes * self.privacy.tolerated_dropouts).astype(int), self.privacy.min_bidders
        )

    @property
    def noise_share(self) -> Array:
        """[bidder]: the variance that each adds, so that the honest survivors alone add enough."""
        if self.release is None:
            return np.zeros(len(self.zone))
        return (self.release.variance / (self.least - self.privacy.colluders))[self.zone]

    def peers(self, window: Window, public: dict[str, Any]) -> Peers:
        """Its context binds every mask to the session, the market, the periods and the attempt."""
        when = "" if self.privacy.reuse_masks else f"{tuple(window)} {public['attempt']}"
        label = public["session"].tobytes() + f"{self.market} {when}".encode()
        return Peers(label, public["keys"], self.zone, public["present"] > 0)


@dataclass(frozen=True)
class Masking:
    """The three sides of one masked market."""

    parameters: Parameters
    operator: type[Market]
    accounts: type[Market]  # at the settlement actor
    protocol: Any  # called with the parameters, the seed and a GroupSlice


def auction_grid(privacy: PrivacySettings, settings: Any, bidders_levels: Iterable[int] = ()) -> Array:
    return price_grid(settings.price_floor, settings.price_cap, privacy.price_levels, bidders_levels)


def auction_release(privacy: PrivacySettings) -> noise.Release:
    """Replacing one bidder's bid moves each point of a curve by up to the clip, and a net supply by twice."""
    if privacy.search == "curve":
        moves = [1] * (2 * privacy.price_levels)
    else:
        moves = [2] * Search.probes(privacy.price_levels) + [1] * 4
    l1, l2 = _QUANTA_A_CLIP * sum(moves), _QUANTA_A_CLIP * math.hypot(*moves)
    return noise.calibrated(l1, l2, privacy.epsilon, privacy.delta)
