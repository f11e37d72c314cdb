import pytest
from toys import town

from gridbid.actors.runtime.cluster import ray_session
from gridbid.core.errors import InputError
from gridbid.simulation.running.machine import Resources
from gridbid.simulation.running.placement import ACTOR_BYTES, lay_out
from gridbid.simulation.scenario.check import make_plan

CROWD = {"participants.sellers.count": 100, "replicas": 8}
TEN_ACTORS = Resources(cpus=64, memory_bytes=int(10.5 * ACTOR_BYTES))


@pytest.mark.parametrize("shards", [1, 2])
def test_packed_workers_are_by_default_as_many_as_fit(shards):
    assert lay_out(make_plan(town(), CROWD | {"shards": shards}), "auto", TEN_ACTORS).actors == 10


@pytest.mark.parametrize("asked", [{"workers": 10}, {"shards": 8}])
def test_packed_workers_that_cannot_fit_are_refused_but_an_inline_run_has_none(asked):
    plan = make_plan(town(), CROWD | asked)
    with pytest.raises(InputError, match=r"actors need about .*Lower `workers` or `shards`"):
        lay_out(plan, "packed", TEN_ACTORS)
    assert lay_out(plan, "inline", TEN_ACTORS).actors == 0


def test_a_dashboards_address_left_in_the_environment_is_named(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "http://127.0.0.1:8265")
    with pytest.raises(InputError, match=r"dashboard's address.*unset RAY_ADDRESS"), ray_session():
        pass
