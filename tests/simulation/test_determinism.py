import numpy as np
import pytest
from sliced import digest_resumed, digest_sliced
from toys import nested_town, town

from gridbid.actors.records import Block
from gridbid.simulation.digest import Digest
from gridbid.simulation.driver import run
from gridbid.simulation.scenario_file import PRESETS

pytestmark = pytest.mark.filterwarnings("ignore:planted")
SMALL = {"days": 5, "replicas": 2}


def test_the_seed_decides_everything(tmp_path):
    first, second, third = (run(town(), tmp_path, seed=seed, overwrite=True).digest for seed in (11, 11, 12))
    assert first == second != third


@pytest.mark.parametrize("scenario", [town(), nested_town(), *PRESETS], ids=["town", "nested", *PRESETS])
def test_slicing_shards_and_recovery_change_nothing(tmp_path, scenario):
    result = run(scenario, tmp_path, overrides=SMALL, placement="inline")
    assert max(result.summary["balance"].values()) < 1e-9
    assert result.summary["rejected_bids"] == 0
    assert digest_sliced(scenario, SMALL, "actors") == result.digest
    assert digest_sliced(scenario, {**SMALL, "shards": 2}, "packed") == result.digest
    assert digest_resumed(scenario, SMALL) == result.digest


def test_the_digest_sees_the_last_bit_and_the_place_of_a_value():
    def digest(*values):
        block = Block(
            "public/x", None, ("period",), np.zeros(1), np.zeros(1), 0, 0, {"x": np.array([values])}
        )
        total = Digest()
        total.add(block, {"day": np.zeros(2, np.int32), "period": np.arange(2, dtype=np.int32)})
        return total.hex()

    assert (
        len({digest(1.0, 2.0), digest(2.0, 1.0), digest(1.0, np.nextafter(2, 3)), digest(1.0, np.nan)}) == 4
    )
