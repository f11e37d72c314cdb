"""Seeds side by side: each learner is a Ray actor with its own rollout workers and its share of the GPUs."""

import time
import warnings
from collections import deque
from pathlib import Path

import ray

from gridbid.actors.remote import Remote
from gridbid.core.errors import ActorLostError, RunWarning
from gridbid.core.state import State
from gridbid.simulation.progress import progress_bar
from gridbid.simulation.staging import plan_modules
from gridbid.training.native_seeds import Job, Learner, SeedFolder, Stretch
from gridbid.training.runners import STARTUP_S, Losses
from gridbid.training.task import SeedResult


def gpu_share(gpus: float, learners: int) -> float:
    """Rounded down so that the shares pack into whole devices. A learner uses one device at most."""
    share = gpus / learners if gpus <= 1 else 1 / -(-learners // int(gpus))
    return int(share * 10_000) / 10_000


class _Telling(Learner):
    """An actor's warnings would be lost, so they go back with its answer."""

    def go_on(self, seed: int, state: State | None, fresh: bool) -> tuple[Stretch, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RunWarning)
            if fresh:
                self.begin(seed, state)
            stretch = self.advance()
        return stretch, [str(each.message) for each in caught if each.category is RunWarning]


class Bench:
    """One learner's actor, and the seed that it is training. If lost, it goes on from the last stretch."""

    def __init__(self, job: Job, gpus: float):
        self.job, self.gpus = job, gpus
        self.losses = Losses(job.task.plan.scenario.checkpoint, "a learner")
        self.remote: Remote | None = None

    def start(self, own: SeedFolder, fresh: bool = True) -> None:
        # It may be waiting out a frozen worker of its own.
        patience_s = self.job.checkpoint_s + 3 * self.losses.patience_s
        if self.remote is None:
            self.remote = Remote.create([0], {0: self.gpus}, plan_modules(self.job.task.plan))
            self.remote.install(0, _Telling, self.job)
            patience_s += STARTUP_S
        self.own, self.deadline = own, time.monotonic() + patience_s
        self.ticket = self.remote.start([(0, "go_on", (own.seed, own.state if fresh else None, fresh))])

    def poll(self) -> SeedResult | None:
        assert self.remote is not None
        if not ray.wait(self.ticket[0], timeout=0)[0] and time.monotonic() < self.deadline:
            return None
        try:
            ((stretch, warned),) = self.remote.finish(
                self.ticket, 1 if time.monotonic() > self.deadline else None
            )
        except ActorLostError as error:
            self.close()
            self.losses.add(error, f"seed {self.own.seed} goes on from update {self.own.updates}")
            self.start(self.own)
            return None
        self.losses.count = 0
        for message in warned:
            warnings.warn(message, RunWarning, stacklevel=2)
        if stretch.result is None:
            self.start(self.own, fresh=False)  # it trains on while the driver writes
        return self.own.keep(stretch)

    def close(self) -> None:
        """Its rollout workers end with it."""
        if self.remote:
            self.remote.close()
        self.remote = None


def side_by_side(
    job: Job, seeds: range, folder: Path | None = None, progress: bool = False
) -> list[SeedResult]:
    """Ray must be running. The results are those of `one_by_one`."""
    job.task.prepared()
    waiting, count = deque(seeds), min(job.learners, len(seeds))
    benches = [Bench(job, gpu_share(job.gpus, count)) for _ in range(count)]
    results: dict[int, SeedResult] = {}
    busy: list[Bench] = []
    try:
        with progress_bar("Updates of all seeds", job.updates * len(seeds), progress) as show:
            while waiting or busy:
                for bench in benches:
                    if waiting and bench not in busy:
                        bench.start(SeedFolder(folder, waiting.popleft(), job.updates))
                        busy.append(bench)
                ray.wait([bench.ticket[0][0] for bench in busy], timeout=1)
                for bench in list(busy):
                    if result := bench.poll():
                        results[result.seed] = result
                        busy.remove(bench)
                show(job.updates * len(results) + sum(min(b.own.updates, job.updates - 1) for b in busy))
    finally:
        for bench in benches:
            bench.close()
    return [results[seed] for seed in seeds]
