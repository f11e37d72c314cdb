"""Seeds from start to test, a stretch at a time, with a checkpoint after each."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gridbid.core.errors import InputError, RunWarning
from gridbid.core.state import State
from gridbid.policies.deep.agent import Policies, under
from gridbid.policies.deep.weights import read_arrays, write_arrays
from gridbid.simulation.results.object_store import upload_if_remote
from gridbid.simulation.results.writing import adding
from gridbid.simulation.running.progress import progress_bar
from gridbid.training.native.trainer import NativeTraining
from gridbid.training.schedule import Training
from gridbid.training.tasks.base import SeedResult, Task, TrainingSettings

POLICY, SEEDS, CHECKPOINT = "policy.npz", "seeds", "checkpoint.npz"
CHECKPOINT_S = 10.0


@dataclass(frozen=True)
class TrainingJob:
    """What every seed of a training shares."""

    task: Task
    algorithm: Any
    settings: TrainingSettings
    updates: int
    trainer: str = "native"
    runners: int = 0
    learners: int = 0
    gpus: float = 0
    checkpoint_s: float = CHECKPOINT_S


class Stretch(NamedTuple):
    state: State | None = None  # to go on from; or
    result: SeedResult | None = None


class SeedTrainer:
    """Trains one seed at a time, in this process or as a Ray actor. It touches no file."""

    def __init__(self, job: TrainingJob):
        self.job = job
        self.training: Training | None = None
        self.runners: Any = None

    def begin(self, seed: int, state: State | None) -> None:
        self._end_training()
        self.training = self._training(seed)
        if state is not None:
            if not state.keys() >= self.training.state().keys():
                raise InputError("the checkpoint is not one of this training", hint="Use --overwrite.")
            self.training.restore(state)

    def advance(self, show: Callable[[int], None] = lambda updates: None) -> Stretch:
        """Whole rounds until a checkpoint is due; when none is left, the remainder and the test."""
        training, job, started = self.training, self.job, time.monotonic()
        assert training is not None
        with _one_thread():
            if not training.has_round(job.updates):
                best = training.run(job.updates)
                test = job.task.evaluate(best, "test")
                return Stretch(result=SeedResult(training.seed, best, training.curve, test))
            while True:
                training.round()
                show(training.updates)
                if not training.has_round(job.updates) or time.monotonic() - started >= job.checkpoint_s:
                    return Stretch(training.state())

    def close(self) -> None:
        self._end_training()
        if self.runners:
            self.runners.close()

    def _end_training(self) -> None:
        if self.training is not None:
            self.training.close()
        self.training = None

    def _training(self, seed: int) -> Training:
        job = self.job
        if job.trainer == "rllib":
            from gridbid.training.rllib.trainer import RllibTraining

            return RllibTraining(
                job.task, job.algorithm, job.settings, seed, job.runners, job.learners, job.gpus
            )
        device = device_for(job.gpus)
        if job.runners and not self.runners:
            from gridbid.training.native.runners import Runners

            self.runners = Runners(job.task, job.runners)
        return NativeTraining(job.task, job.algorithm, job.settings, seed, device, self.runners)


class SeedFolder:
    """One seed's checkpoint and best policy, kept by the driver. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None, seed: int, updates: int):
        self.seed, self.path = seed, folder and folder / SEEDS / str(seed)
        self.state = self._read(updates)
        self.resumed_from = self.updates

    @property
    def updates(self) -> int:
        return int(self.state["updates"]) if self.state else 0

    def keep(self, stretch: Stretch) -> SeedResult | None:
        state, result = stretch
        self.state = state
        if self.path:
            with adding(folder := self.path.parents[1]) as draft:
                (own := draft / self.path.relative_to(folder)).mkdir(parents=True)
                if state:
                    write_arrays(own / CHECKPOINT, state)
                if result:
                    result.weights.save(own / POLICY)
                elif best := under("best/", state or {}):
                    Policies.from_arrays(best).save(own / POLICY)
            upload_if_remote(folder)
        return result and SeedResult(self.seed, result.weights, result.curve, result.test, self.resumed_from)

    def _read(self, updates: int) -> State | None:
        if not self.path or not (checkpoint := self.path / CHECKPOINT).exists():
            return None
        try:
            state = read_arrays(checkpoint)
        except InputError:
            message = f"{checkpoint}: this checkpoint is damaged, so its seed starts again"
            warnings.warn(message, RunWarning, stacklevel=2)
            return None
        if "updates" not in state:
            raise InputError("this is no checkpoint of a training", checkpoint, hint="Use --overwrite.")
        if (done := int(state["updates"])) > updates:
            hint = "Give at least as many --updates."
            raise InputError(f"it has had {done:,} updates already", checkpoint, hint=hint)
        return state


def one_by_one(
    job: TrainingJob, seeds: range, folder: Path | None = None, progress: bool = False
) -> list[SeedResult]:
    """With a `folder`, each goes on from its checkpoint if there is one, and leaves its best policy there."""
    results = []
    with closing(SeedTrainer(job)) as learner:
        for seed in seeds:
            own = SeedFolder(folder, seed, job.updates)
            with progress_bar(f"Seed {seed}, updates", job.updates, progress) as show:
                learner.begin(seed, own.state)
                while not (
                    result := own.keep(learner.advance(lambda done: show(min(done, job.updates - 1))))
                ):
                    pass
                show(job.updates)
            results.append(result)
    return results


def train_seed(task: Task, algorithm: str, settings: TrainingSettings, seed: int, updates: int) -> SeedResult:
    return one_by_one(TrainingJob(task, algorithm, settings, updates), range(seed, seed + 1))[0]


def device_for(gpus: float) -> str:
    if not gpus:
        return "cpu"
    import torch

    if torch.cuda.is_available():
        return "cuda"
    if torch.backends.mps.is_available():
        return "mps"
    raise InputError("torch finds no GPU", "--gpus", hint="Leave it out, or install torch for your GPU.")


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small networks gain nothing from more, and their sums would depend on the count."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
