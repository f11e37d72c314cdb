"""A seat under mpc makes its shares in its own process."""

from itertools import count

import numpy as np
import pytest
from private_runs import town
from served import PATIENCE_S, Meddling, Served, hosted, in_thread
from storage_runs import SMALL

from gridbid import GridbidError, InputError, InputWarning, RunWarning, host_seat
from gridbid.gateway.client import Client
from gridbid.simulation.running.driver import run

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.ResultWarning", "ignore::gridbid.InputWarning")
SHARED = town() | {"placement": "inline", "privacy": {"mode": "mpc"}}
JOINT = {"days": 2, "replicas": 1, "placement": "inline", "privacy.mode": "mpc"}
COUPLED = {"days": 1, "markets.asm.cleared_with": "em", "participants.alliances.ramps": True}
STORAGE = SMALL | {"privacy.mode": "mpc"}
CASES = pytest.mark.parametrize(
    ("preset", "overrides", "groups"),
    [
        ("storage", STORAGE, ["provider", "cohorts"]),
        ("alliances", JOINT | {"privacy.verify": True, "markets.em.rule": "pay_as_bid"}, ["alliances"]),
        ("alliances", JOINT | COUPLED, ["alliances"]),
        ("joint", JOINT | {"days": 1}, ["subagents", "lfas_providers"]),
    ],
    ids=["storage", "alliances", "reserve and ramps", "joint"],
)


@pytest.mark.slow
@CASES
def test_every_market_can_be_served_and_lose_answers(tmp_path, preset, overrides, groups):
    inside = run(preset, tmp_path / "inside", overrides=overrides)
    seats = [inside.names(group)[0] for group in groups]

    def play(served, seat, silent):
        turns = count()
        with Meddling(served, seat, lambda _, response: None if silent(next(turns)) else response) as client:
            host_seat(client, preset, overrides, books=True)

    def result(folder, silent):
        served = Served(preset, tmp_path / folder, *seats, overrides=overrides)
        for bidder in [in_thread(play, served, seat, silent) for seat in seats]:
            bidder.result(PATIENCE_S)
        return served.result()

    assert result("whole", lambda turn: False).digest == inside.digest
    patchy = result("patchy", lambda turn: turn % 5 in (0, 3))
    assert patchy.digest != inside.digest and max(patchy.summary["balance"].values()) < 1e-9


@pytest.mark.parametrize("absent", [1, 6])
def test_an_absent_seat_is_left_out_with_no_restart(tmp_path, absent):
    seats = [f"town-{number + 1}" for number in range(absent)]
    with pytest.warns(RunWarning, match="missed 3 calls"):
        result = Served(SHARED, tmp_path / "run", *seats, wait_seconds=0.01).result()
    counts = result.summary["privacy"]
    assert (counts["dropped"], counts["restarts"], counts["unopened"]) == (3 * absent, 0, 0)
    traded = result.profits.groupby("member").profit.any()
    assert traded.tolist() == [False] * absent + [True] * (6 - absent)


def test_a_new_process_reads_earlier_awards_only_with_the_state_folder(tmp_path):
    class Mortal(Client):
        def events(self, keeps_books=False):
            for event in super().events(keeps_books):
                if event.step.window.day == 2:
                    return
                yield event

    served = Served(SHARED, tmp_path / "run", "town-2")
    with Mortal(served.address, served.tokens["town-2"]) as client:
        host_seat(client, SHARED, books=True, state=tmp_path / "own")
    assert (tmp_path / "own/town-1.secret").stat().st_mode & 0o777 == 0o600
    with pytest.raises(GridbidError, match="cannot read the award"):
        hosted(served, "town-2", SHARED, books=True)
    hosted(served, "town-2", SHARED, books=True, state=tmp_path / "own")
    assert served.result().prices.equals(run(SHARED, tmp_path / "inside").prices)
    assert max(served.result().summary["balance"].values()) < 1e-9


def test_a_seat_sends_nothing_to_servers_that_it_has_not_pinned(tmp_path):
    served, sent = Served(SHARED, tmp_path / "run", "town-2"), []
    others = [np.random.default_rng(seed).bytes(32).hex() for seed in range(3)]
    with (
        Meddling(served, "town-2", lambda _, response: sent.append(response)) as client,
        pytest.raises(GridbidError, match="not the pinned ones"),
    ):
        host_seat(client, SHARED, server_keys=others)
    assert not sent
    with pytest.raises(InputError, match="3 different public keys"):
        hosted(served, "town-2", SHARED, server_keys=[*others[:2], others[0]])
    with pytest.raises(InputError, match="only mpc has clearing servers"):
        hosted(served, "town-2", SHARED, {"privacy.mode": "sealed"}, server_keys=others)
    with pytest.warns(InputWarning, match="without server_keys"):
        hosted(served, "town-2", SHARED)
    assert served.result().summary["seats"]["town-2"]["missed"] == 0
