"""Secure aggregation with double masks (Bonawitz et al., "Practical Secure Aggregation", semi-honest form).

An upload is the values, plus a self-mask, plus or minus a mask for each peer, modulo 2^64. Pairs' masks
cancel in the sum. Self-masks come off only once it is known whose uploads count, so a late upload stays shut.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from cryptography.exceptions import InvalidTag

from gridbid.core.arrays import AnyArray, BoolArray, IntArray
from gridbid.core.errors import GridbidError
from gridbid.market.privacy.masking import shamir
from gridbid.market.privacy.masking.peers import Peers
from gridbid.market.privacy.masking.primitives import (
    NONCE_BYTES,
    TAG_BYTES,
    KeyPair,
    as_array,
    derive,
    seal,
    secret,
    stream,
    unseal,
)
from gridbid.market.privacy.masking.shamir import SHARE_BYTES

BOX_BYTES = NONCE_BYTES + 2 * SHARE_BYTES + TAG_BYTES


def largest_value(members: int) -> int:
    """The most that each may add, with half of the signed range left for noise."""
    return 2**62 // members


class Summand:
    """One bidder's side of one aggregation. It lives for one call, and is never stored."""

    def __init__(self, index: int, recovers: bool, keys: KeyPair | None = None):
        self.index = index
        self._keys = keys or KeyPair()
        # Shares travel under a second key, since recovery may publish the first.
        self._share_keys = KeyPair() if recovers else None
        self.public = self._keys.public + (self._share_keys.public if self._share_keys else b"")
        self._seed: bytes | None = secret()
        self._probes = 0

    def join(self, peers: Peers) -> None:
        self._roster = peers
        self._shared = {peer: _agreed(self._keys, peers.mask_keys[peer]) for peer in peers.peers[self.index]}

    def upload(self, values: IntArray) -> AnyArray:
        """Each probe has masks of its own."""
        if self._probes:
            self._seed = secret()
        assert self._seed is not None
        masked = values.astype(np.int64).ravel().view(np.uint64)
        masked += stream(self._seed, masked.size)
        _add_pair_masks(masked, self.index, self._shared, self._roster.context, self._probes)
        self._probes += 1
        return masked.reshape(values.shape)

    def release(self) -> AnyArray:
        """The last upload's self-mask seed."""
        return as_array(self._spend())

    def deal(self) -> AnyArray:
        """[slot, byte]: for each holder, its shares of the seed and of the key, sealed."""
        assert self._share_keys and self._seed
        peers, holders = self._roster, self._roster.holders(self.index)
        self._channels = [
            derive(_agreed(self._share_keys, peers.share_keys[holder]), peers.context, b"shares")
            for holder in holders
        ]
        threshold = peers.threshold(self.index)
        seeds, keys = (shamir.split(each, holders, threshold) for each in (self._seed, self._keys.private))
        boxes = np.zeros((peers.slots, BOX_BYTES), np.uint8)
        for slot, channel in enumerate(self._channels):
            boxes[slot] = as_array(seal(channel, seeds[slot] + keys[slot]))
        return boxes

    def reveal(self, boxes: AnyArray, included: BoolArray) -> AnyArray:
        """[slot, byte]: of each peer the seed's share if its upload counts, else the key's. Never both."""
        self._spend()
        shares = np.zeros((self._roster.slots, SHARE_BYTES), np.uint8)
        for slot, dealer in enumerate(self._roster.holders(self.index)):
            with suppress(InvalidTag):  # a spoilt box leaves zeros, which count as no share
                both = unseal(self._channels[slot], boxes[slot].tobytes())
                shares[slot] = as_array(both[:SHARE_BYTES] if included[dealer] else both[SHARE_BYTES:])
        return shares

    def _spend(self) -> bytes:
        seed, self._seed = self._seed, None
        if seed is None:
            raise GridbidError("a bidder was asked twice to unmask one upload")
        return seed


def transposed(peers: Peers, sent: AnyArray) -> AnyArray:
    """From [sender, slot, ...] to [receiver, slot, ...], where a slot is a place among one's holders."""
    holders = [peers.holders(member) for member in range(len(sent))]
    received = np.zeros_like(sent)
    for member, others in enumerate(holders):
        received[member, : len(others)] = sent[others, [holders[other].index(member) for other in others]]
    return received


def recovered(peers: Peers, revealed: AnyArray, answered: BoolArray) -> dict[int, bytes] | None:
    """Each member's one revealed secret, or None if too few of some member's holders answered."""
    found, shares = {}, transposed(peers, revealed)
    for member in np.flatnonzero(peers.present).tolist():
        holders, threshold = peers.holders(member), peers.threshold(member)
        slots = np.flatnonzero(answered[holders] & shares[member, : len(holders)].any(1))[:threshold]
        if len(slots) < threshold:
            return None
        found[member] = shamir.combine({holders[slot]: shares[member, slot].tobytes() for slot in slots})
    return found


def unmasked(peers: Peers, uploads: AnyArray, included: BoolArray, secrets: Mapping[int, bytes]) -> IntArray:
    """The sums [zone, ...]. `secrets` has the seed of each included member, and the key of each lost one."""
    seeds = {member: secrets[member] for member in np.flatnonzero(peers.present & included).tolist()}
    return completed(peers, part_sums(peers, uploads, 0, seeds), included, secrets)


def part_sums(peers: Peers, uploads: AnyArray, first: int, seeds: Mapping[int, bytes]) -> AnyArray:
    """[zone, ...]: the uploads of the members with `seeds`, less their self-masks. Row 0 is `first`'s.

    The masks that they share with any other member stay on.
    """
    sums = np.zeros((peers.zone.max() + 1, *uploads.shape[1:]), np.uint64)
    for member, seed in seeds.items():
        total = sums[peers.zone[member]].reshape(-1)
        total += uploads[member - first].ravel()
        total -= stream(seed, total.size)
    return sums


def completed(peers: Peers, sums: AnyArray, included: BoolArray, secrets: Mapping[int, bytes]) -> IntArray:
    """From the sum of all parts, in which the masks shared with lost members have not cancelled."""
    sums = sums.copy()
    for member in np.flatnonzero(peers.present & ~included).tolist():
        keys = KeyPair(secrets[member])
        shared = {
            peer: _agreed(keys, peers.mask_keys[peer]) for peer in peers.peers[member] if included[peer]
        }
        _add_pair_masks(sums[peers.zone[member]].reshape(-1), member, shared, peers.context, 0)
    return sums.view(np.int64)


def _agreed(keys: KeyPair, public: bytes) -> bytes:
    """A peer whose key is of low order gives their pair's mask away, as a colluder could. It stops nobody."""
    try:
        return keys.agree(public)
    except ValueError:
        return bytes(len(public))


def _add_pair_masks(
    total: AnyArray, member: int, shared: Mapping[int, bytes], context: bytes, probe: int
) -> None:
    for peer, agreed in shared.items():
        if member < peer:
            total += stream(derive(agreed, context, b"mask %d %d %d" % (member, peer, probe)), total.size)
        else:
            total -= stream(derive(agreed, context, b"mask %d %d %d" % (peer, member, probe)), total.size)
