"""RLlib algorithms whose training step is one episode on each runner, then a stated number of updates.

Every role has its own module, and no network sees another's observation.
"""

import math
import tempfile
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.algorithms.ppo import PPO
from ray.rllib.algorithms.sac import SAC
from ray.rllib.core.columns import Columns
from ray.rllib.execution.rollout_ops import synchronous_parallel_sample
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS, LEARNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME

from gridbid.core import draws
from gridbid.core.arrays import AnyArray, Array
from gridbid.policies.deep.replay import Batch, replay_for, transitions
from gridbid.training.native.trainer import fed
from gridbid.training.rllib.td3 import DISCOUNT, NOISE, UPDATE, Td3Config
from gridbid.training.tasks.base import TrainingSettings


class ByEpisode(Algorithm):
    """The config's `learner_config_dict` holds our `algorithm` and `settings`."""

    def setup(self, config: Any) -> None:
        super().setup(config)
        self.settings = TrainingSettings(**self.config.learner_config_dict["settings"])
        self.updates = self.episodes = 0
        self.allowance = self.settings.updates_per_episode  # the most updates of one training step

    def training_step(self) -> None:
        episodes, results = synchronous_parallel_sample(
            worker_set=self.env_runner_group,
            sample_timeout_s=self.config.sample_timeout_s,
            _uses_new_env_runners=True,
            _return_metrics=True,
        )
        if episodes:  # else every runner was lost, and RLlib restores them before the next step
            self.metrics.aggregate(results, key=ENV_RUNNER_RESULTS)
            self.episodes += len(episodes)
            self.learn_from(episodes)
            self.share_weights()

    @abstractmethod
    def learn_from(self, episodes: list) -> None:
        """Make at most `allowance` updates."""

    def share_weights(self) -> None:
        self.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.learner_group, inference_only=True
        )

    def _update(self, updates: int, **data: Any) -> None:
        self.updates += updates
        results = self.learner_group.update(
            timesteps={NUM_ENV_STEPS_SAMPLED_LIFETIME: self.updates}, num_total_minibatches=updates, **data
        )
        self.metrics.aggregate(results, key=LEARNER_RESULTS)

    def _setup_logdir(self) -> None:
        """RLlib would leave a folder in the user's home for every seed."""
        self._scratch = tempfile.TemporaryDirectory(prefix="gridbid-rllib-")
        self._logdir = self._scratch.name


class Ppo(ByEpisode, PPO):
    def learn_from(self, episodes: list) -> None:
        most = max(sum(map(len, own)) for own in _by_module(episodes).values())
        share = math.ceil(most / max(self.config.num_learners, 1))
        size = min(self.settings.batch, share)
        updates = min(self.allowance, self.settings.epochs * math.ceil(share / size))
        self._update(
            updates,
            episodes=episodes,
            minibatch_size=size,
            num_epochs=self.settings.epochs,
            shuffle_batch_per_epoch=True,
        )


class FromReplay(ByEpisode):
    """Keeps the native trainer's replay for each module: RLlib's holds episodes, and is slow to draw from."""

    def setup(self, config: Any) -> None:
        super().setup(config)
        algorithm = self.config.learner_config_dict["algorithm"]
        self.settings = cast(TrainingSettings, self.settings.for_algorithm(algorithm))
        self.replays = {
            name: replay_for(
                algorithm, spec.observation_space.shape[0], spec.action_space.shape[0], self.settings.replay
            )
            for name, spec in self.config.rl_module_spec.rl_module_specs.items()
        }

    def learn_from(self, episodes: list) -> None:
        settings, learners = self.settings, max(self.config.num_learners, 1)
        batches = {name: self._transitions(own) for name, own in _by_module(episodes).items()}
        for updates in fed(self.replays, batches, settings.warm_up, self.allowance):
            rng = draws.generator(self.config.seed or 0, self.updates, draws.purpose("replay"))
            numbers = np.tile(np.arange(self.updates, self.updates + updates) + 1, learners).repeat(
                settings.batch
            )
            columns = {}
            for name, replay in self.replays.items():
                rows = replay.sample(rng, updates * learners, settings.batch).reshape(len(numbers), -1)
                columns[name] = SampleBatch(self.columns(replay.unpack(rows), rng) | {UPDATE: numbers})
            self._update(updates, batch=MultiAgentBatch(columns, len(numbers)), minibatch_size=settings.batch)

    def columns(self, batch: Batch[Array], rng: np.random.Generator) -> dict[str, AnyArray]:
        return {
            Columns.OBS: batch.observation,
            Columns.ACTIONS: batch.action,
            Columns.NEXT_OBS: batch.next_observation,
        }

    def _transitions(self, own: list) -> Batch[Array]:
        """Without the last step, which no true observation follows."""
        observations, actions, rewards = (
            np.stack([getattr(episode, getter)()[:-1] for episode in own], 1)
            for getter in ("get_observations", "get_actions", "get_rewards")
        )
        return transitions(observations, actions, rewards, self.settings.discount, self.settings.return_steps)


class CneprTd3(FromReplay):
    """CNEPR-TD3, or with another replay the other members of its family."""

    @classmethod
    def get_default_config(cls) -> Td3Config:
        return Td3Config(cls)

    def columns(self, batch: Batch[Array], rng: np.random.Generator) -> dict[str, AnyArray]:
        noise = self.settings.target_noise * rng.standard_normal(batch.action.shape, np.float32)
        most = self.settings.target_noise_clip
        own = {Columns.REWARDS: batch.reward, DISCOUNT: batch.discount, NOISE: noise.clip(-most, most)}
        return super().columns(batch, rng) | own


class Sac(FromReplay, SAC):
    def columns(self, batch: Batch[Array], rng: np.random.Generator) -> dict[str, AnyArray]:
        weight, ones = batch.discount[:, 0], np.ones(len(batch.reward), np.float32)
        # RLlib raises the discount to `n_step`, and ours is raised already.
        steps = np.log(weight) / np.log(self.config.gamma) if 0 < self.config.gamma < 1 else ones
        own = {Columns.REWARDS: batch.reward[:, 0], Columns.TERMINATEDS: weight == 0, "weights": ones}
        return super().columns(batch, rng) | own | {"n_step": steps.astype(np.float32)}


def _by_module(episodes: Iterable[Any]) -> dict[str, list]:
    """Each module's own episodes, one for each replica that a runner played."""
    found: dict[str, list] = {}
    for episode in episodes:
        for agent, own in episode.agent_episodes.items():
            found.setdefault(episode.module_for(agent), []).append(own)
    return found
