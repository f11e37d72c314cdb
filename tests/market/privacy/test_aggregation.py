from itertools import combinations

import numpy as np
import pytest
from scipy import sparse, stats

from gridbid.core.errors import GridbidError
from gridbid.market.privacy.masking import aggregation, primitives, shamir
from gridbid.market.privacy.masking.aggregation import Summand
from gridbid.market.privacy.masking.peers import Peers


def uploaded(members, recovers=False, zones=1, words=6):
    summands = [Summand(index, recovers) for index in range(members)]
    keys = np.array([primitives.as_array(each.public) for each in summands])
    roster = Peers(b"test", keys, np.arange(members) % zones, np.ones(members, bool))
    values = np.random.default_rng(0).integers(-1, 2, (members, words)) * aggregation.largest_value(members)
    for each in summands:
        each.join(roster)
    return (
        summands,
        roster,
        values,
        np.array([each.upload(row) for each, row in zip(summands, values, strict=True)]),
    )


def test_the_stream_is_chacha20_of_rfc_8439():
    assert primitives.stream(bytes(32), 2).tobytes().hex() == "76b8e0ada0f13d90405d6ae55386bd28"


@pytest.mark.parametrize(("members", "zones"), [(1, 1), (5, 1), (9, 3), (130, 1)])
def test_masks_cancel_in_each_zone(members, zones):
    summands, roster, values, uploads = uploaded(members, zones=zones)
    seeds = {each.index: each.release().tobytes() for each in summands}
    sums = aggregation.unmasked(roster, uploads, roster.present, seeds)
    assert sums.tolist() == [values[zone::zones].sum(0).tolist() for zone in range(zones)]


def test_an_upload_is_uniform_without_its_self_mask_and_each_probe_has_new_masks():
    summands, _, values, uploads = uploaded(3, words=4000)
    first = uploads[0] - primitives.stream(summands[0].release().tobytes(), 4000)
    second = summands[0].upload(values[0]) - primitives.stream(summands[0].release().tobytes(), 4000)
    for words in (first, second - first):
        assert stats.kstest(words / 2.0**64, "uniform").pvalue > 1e-9


@pytest.mark.parametrize("members", [7, 130])
def test_recovery_sums_the_survivors_and_leaves_a_late_upload_shut(members):
    summands, roster, values, uploads = uploaded(members, recovers=True)
    boxes = aggregation.transposed(roster, np.array([each.deal() for each in summands]))
    included, answered = np.arange(members) >= 2, np.arange(members) >= 3
    revealed = np.array([each.reveal(boxes[each.index], included) for each in summands])
    secrets = aggregation.recovered(roster, revealed * answered[:, None, None], answered)
    assert (aggregation.unmasked(roster, uploads, included, secrets) == values[2:].sum(0)).all()
    # With the late one's key the operator can take its pairs' masks off, but not its self-mask.
    assert primitives.KeyPair(secrets[0]).public == roster.mask_keys[0]
    own = np.zeros(6, np.uint64)
    shared = {peer: primitives.KeyPair(secrets[0]).agree(roster.mask_keys[peer]) for peer in roster.peers[0]}
    aggregation._add_pair_masks(own, 0, shared, roster.context, 0)
    assert ((uploads[0] - own).view(np.int64) != values[0]).all()
    with pytest.raises(GridbidError, match="twice"):
        summands[3].reveal(boxes[3], ~included)
    assert aggregation.recovered(roster, revealed, np.arange(members) < 3) is None


def test_a_ring_is_opened_only_while_its_survivors_are_connected():
    generator, members, verdicts = np.random.default_rng(1), 150, set()
    keys = generator.integers(0, 256, (members, 32), np.uint8)
    roster = Peers(b"test", keys, np.zeros(members, int), np.ones(members, bool))
    linked = np.array([np.isin(np.arange(members), peers) for peers in roster.peers])
    assert (linked == linked.T).all() and (linked.sum(1) == 16).all()
    for _ in range(60):
        included = generator.random(members) < 0.3
        connected = sparse.csgraph.connected_components(linked[included][:, included])[0] == 1
        assert roster.hides(included, np.array([3])) == connected
        verdicts.add(connected)
    assert verdicts == {True, False}


@pytest.mark.parametrize("secret", [bytes(32), b"\xff" * 32, bytes(range(32))])
def test_any_threshold_of_shares_gives_the_secret_and_fewer_do_not(secret):
    holders = [0, 3, 4, 9, 4999]
    shares = list(zip(holders, shamir.split(secret, holders, 3), strict=True))
    assert {shamir.combine(dict(some)) for some in combinations(shares, 3)} == {secret}
    assert secret not in {shamir.combine(dict(some)) for some in combinations(shares, 2)}
