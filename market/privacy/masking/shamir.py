"""Shamir's sharing of a 32-byte secret ("How to Share a Secret"). Holder i gets the polynomial at i + 1."""

import secrets
from collections.abc import Mapping, Sequence

PRIME = 2**256 + 297  # the first above every secret
SHARE_BYTES = 33


def split(secret: bytes, holders: Sequence[int], threshold: int) -> list[bytes]:
    """Any `threshold` of the shares give the secret, and fewer say nothing of it."""
    coefficients = [*(secrets.randbelow(PRIME) for _ in range(threshold - 1)), int.from_bytes(secret)]
    shares = []
    for holder in holders:
        value = 0
        for coefficient in coefficients:
            value = value * (holder + 1) + coefficient
        shares.append((value % PRIME).to_bytes(SHARE_BYTES))
    return shares


def combine(shares: Mapping[int, bytes]) -> bytes:
    """Lagrange's formula at 0, kept as one fraction so that it needs one inverse."""
    total, scale = 0, 1
    for holder, share in shares.items():
        above, below = int.from_bytes(share), 1
        for other in shares:
            if other != holder:
                above, below = above * (other + 1), below * (other - holder)
        total, scale = (total * below + above * scale) % PRIME, scale * below % PRIME
    return (total * pow(scale, -1, PRIME) % PRIME).to_bytes(SHARE_BYTES)[1:]
