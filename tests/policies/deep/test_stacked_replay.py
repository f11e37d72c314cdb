import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.policies.deep.replay import Batch, replay_for
from gridbid.policies.deep.settings import ReplaySettings
from gridbid.policies.deep.stacked_replay import stacked_replay


@pytest.mark.parametrize("algorithm", ["cnepr-td3", "mepr-td3", "mlepr-td3", "td3"])
@pytest.mark.parametrize("tied", [False, True])
def test_stacked_replays_file_and_draw_as_the_compiled_ones(algorithm, tied):
    """With additions of none, of one, and of more than the ring holds. Tied rewards leave pools empty."""
    settings, rng = ReplaySettings(capacity=60, distance=0.4), np.random.default_rng(0)
    alone, copies = ([replay_for(algorithm, 4, 2, settings) for _ in range(3)] for _ in range(2))
    stack = stacked_replay(copies, torch.device("cpu"))
    for count in (1, 25, 0, 50, 70, 7):
        parts = [rng.uniform(-0.2, 1.2, (3, count, size)) for size in (4, 2, 1, 1, 4)]
        if tied:
            parts[2][:] = 0.3
        stack.add(stack.pack(Batch(*map(torch.from_numpy, parts))))
        held = min(stack.added, 60)
        draws = [stack.draws(np.random.default_rng(seed), 5, 30, held, stack.newest) for seed in range(3)]
        drawn = stack.sample(torch.from_numpy(np.stack(draws)))
        stack.store()
        for seed, replay in enumerate(alone):
            replay.add(Batch(*(part[seed] for part in parts)))
            assert_array_equal(drawn[seed], replay.sample(np.random.default_rng(seed), 5, 30))
            for name, values in replay.state().items():
                assert_allclose(copies[seed].state()[name], values, rtol=1e-12, err_msg=name)
