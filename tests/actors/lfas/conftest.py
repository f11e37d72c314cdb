import itertools

import pytest

from gridbid.simulation.running.driver import run


@pytest.fixture
def play(tmp_path):
    """Runs the preset, or a scenario, and checks that its books balance."""
    numbers = itertools.count()

    def played(overrides=None, scenario="lfas", days=3, replicas=2, **vpp):
        own = {f"participants.vpp.{key}": value for key, value in vpp.items()}
        size = {"days": days, "replicas": replicas, "placement": "inline"}
        result = run(scenario, tmp_path / str(next(numbers)), overrides=(overrides or {}) | own, **size)
        assert max(result.summary["balance"].values()) < 1e-9
        return result

    return played
