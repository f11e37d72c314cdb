"""Seeds side by side: each learner is a Ray actor with its own rollout workers and its share of the GPUs."""

import time
import warnings
from pathlib import Path

import ray

from gridbid.actors.runtime.remote import Remote
from gridbid.core.errors import ActorLostError, RunWarning
from gridbid.core.state import State
from gridbid.simulation.running.launch import plan_modules
from gridbid.simulation.running.progress import progress_bar
from gridbid.training.gpus import gpu_share
from gridbid.training.native.runners import STARTUP_S, Losses
from gridbid.training.seeds import SeedStack, SeedTrainer, Stretch, TrainingJob, stacks
from gridbid.training.tasks.base import SeedResult


class _Telling(SeedTrainer):
    """An actor's warnings would be lost, so they go back with its answer."""

    def go_on(self, afresh: dict[int, State | None] | None) -> tuple[list[Stretch], list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RunWarning)
            if afresh:
                self.begin(afresh)
            stretches = self.advance()
        return stretches, [str(each.message) for each in caught if each.category is RunWarning]


class SeedActor:
    """One learner's actor, and the seeds that it is training. If lost, it goes on from the last stretch."""

    def __init__(self, job: TrainingJob, gpus: float):
        self.job, self.gpus = job, gpus
        self.losses = Losses(job.task.plan.scenario.checkpoint, "a learner")
        self.remote: Remote | None = None

    def start(self, own: SeedStack, fresh: bool = True) -> None:
        # It may be waiting out a frozen worker of its own.
        patience_s = (self.job.checkpoint_s + 3 * self.losses.patience_s) * len(own.seeds)
        if self.remote is None:
            self.remote = Remote.create([0], {0: self.gpus}, plan_modules(self.job.task.plan))
            self.remote.install(0, _Telling, self.job)
            patience_s += STARTUP_S
        self.own, self.deadline = own, time.monotonic() + patience_s
        self.ticket = self.remote.start([(0, "go_on", (own.states if fresh else None,))])

    def poll(self) -> list[SeedResult]:
        """The results, once its seeds have finished."""
        assert self.remote is not None
        if not ray.wait(self.ticket[0], timeout=0)[0] and time.monotonic() < self.deadline:
            return []
        try:
            ((stretches, warned),) = self.remote.finish(
                self.ticket, 1 if time.monotonic() > self.deadline else None
            )
        except ActorLostError as error:
            self.close()
            self.losses.add(error, f"going on with {self.own.name} from update {self.own.updates}")
            self.start(self.own)
            return []
        self.losses.count = 0
        for message in warned:
            warnings.warn(message, RunWarning, stacklevel=2)
        if stretches[0].result is None:
            self.start(self.own, fresh=False)  # it trains on while the driver writes
        return self.own.keep(stretches)

    def close(self) -> None:
        """Its rollout workers end with it."""
        if self.remote:
            self.remote.close()
        self.remote = None


def side_by_side(
    job: TrainingJob, seeds: range, folder: Path | None = None, progress: bool = False
) -> list[SeedResult]:
    """Ray must be running. The results are those of `one_by_one`."""
    job.task.prepared()
    waiting, count = stacks(job, seeds, folder), min(job.learners, len(seeds))
    actors = [SeedActor(job, gpu_share(job.gpus, count)) for _ in range(count)]
    results: dict[int, SeedResult] = {}
    busy: list[SeedActor] = []
    try:
        with progress_bar("Updates of all seeds", job.updates * len(seeds), progress) as show:
            while len(results) < len(seeds):
                for actor in actors:
                    if actor not in busy and (own := next(waiting, None)):
                        actor.start(own)
                        busy.append(actor)
                ray.wait([actor.ticket[0][0] for actor in busy], timeout=1)
                for actor in list(busy):
                    if ended := actor.poll():
                        results |= {result.seed: result for result in ended}
                        busy.remove(actor)
                begun = sum(min(each.own.updates, job.updates - 1) * len(each.own.seeds) for each in busy)
                show(job.updates * len(results) + begun)
    finally:
        for actor in actors:
            actor.close()
    return [results[seed] for seed in seeds]
