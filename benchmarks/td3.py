"""TD3 updates a second beside Stable-Baselines3's: equal networks (2x64), batch, delay and one thread."""

import gymnasium
import numpy as np
import torch
from stable_baselines3 import TD3
from stable_baselines3.common.logger import Logger

from benchmarks.harness import Row, best_seconds
from gridbid.policies.deep.replay import Batch
from gridbid.policies.deep.settings import Algorithm, Td3Settings
from gridbid.policies.deep.td3 import Td3

OBSERVED, ACTED, STORED, UPDATES = 16, 3, 10_000, 400


class Spaces(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 1, (OBSERVED,))
    action_space = gymnasium.spaces.Box(-1, 1, (ACTED,))


def measure() -> list[Row]:
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    batch = Batch(
        observation=rng.random((STORED, OBSERVED)),
        action=rng.uniform(-1, 1, (STORED, ACTED)),
        reward=rng.normal(size=(STORED, 1)),
        discount=np.full((STORED, 1), 0.9),
        next_observation=rng.random((STORED, OBSERVED)),
    )
    theirs = _theirs(batch)
    return [
        Row(f"{name.upper()} updates", "updates/s", _ours(name, batch), "Stable-Baselines3 TD3", theirs, 2)
        for name in ("td3", "cnepr-td3")
    ]


def _ours(algorithm: Algorithm, batch: Batch) -> float:
    trainer = Td3(OBSERVED, ACTED, algorithm)
    trainer.replay.add(batch)
    return UPDATES / best_seconds(lambda: trainer.learn(UPDATES))


def _theirs(batch: Batch) -> float:
    settings = Td3Settings()
    model = TD3(
        "MlpPolicy",
        Spaces(),
        buffer_size=settings.replay.capacity,
        gamma=settings.discount,
        policy_delay=settings.policy_delay,
        policy_kwargs={"net_arch": list(settings.hidden)},
        device="cpu",
        seed=0,
    )
    model.set_logger(Logger(None, []))
    for row in zip(batch.observation, batch.next_observation, batch.action, batch.reward, strict=True):
        model.replay_buffer.add(*row, np.zeros(1), [{}])
    return UPDATES / best_seconds(lambda: model.train(UPDATES, settings.batch))
