"""The servers' part in ADMM: they open summed flows, and keep each bidder's injection as shares.

An upload is [row, replica, period, value]: the quanta sold and bought, and their distance from the target.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray, IntArray
from gridbid.market.privacy.mpc.protocols.auction import curve_steps
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server
from gridbid.market.privacy.mpc.protocols.uploads import Uploads, verify

SOLD, BOUGHT, DISTANCE, VALUES = range(4)


class SummedFlows:
    """One call's rounds. No upload after an auction has closed can change what is billed for it."""

    injections: IntArray  # [row, replica, period]: this server's third

    def open(
        self, server: Server, uploads: Uploads, public: Mapping[str, Any]
    ) -> Rounds[dict[str, AnyArray]]:
        """Opens [sum, replica, period]: the injections times the public factors, and last the distances."""
        still, answer = public["open"] > 0, {}
        uploads.counted = uploads.counted & still & (public["left"] > 0)
        if "size" in public:
            invalid = yield from _verify(server, uploads, public["member"], public["size"])
            answer["invalid"] = invalid.astype(np.uint8)
        values = uploads.third(slice(None)) * uploads.counted[..., None]
        net = values[..., SOLD] - values[..., BOUGHT]
        self.injections = net if public["first"] else net + self.injections * ~still
        flows = _summed(net, public["node"], public["factors"])
        shares = yield from server.reshare(np.concatenate([flows, values[..., DISTANCE].sum(0)[None]]))
        sums = yield from server.open(shares)
        return answer | {"sums": sums, "counted": uploads.counted.astype(np.uint8)}


def _verify(server: Server, uploads: Uploads, member: IntArray, size: IntArray) -> Rounds[AnyArray]:
    """What is sold and bought is a curve with one level."""

    def checked(rows: slice, values: IntArray) -> IntArray:
        steps = curve_steps(server, values[..., :DISTANCE], member[rows], size[rows])
        return np.concatenate([steps, values[..., DISTANCE:]], -1)

    return verify(server, uploads, member, checked)


def _summed(rows: IntArray, node: IntArray, factors: IntArray) -> IntArray:
    by_node = np.zeros((factors.shape[1], *rows.shape[1:]), np.int64)
    np.add.at(by_node, node, rows)
    return np.tensordot(factors, by_node, 1)
