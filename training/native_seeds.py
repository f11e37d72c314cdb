"""One seed from start to test, with its checkpoints."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridbid.core.errors import InputError, RunWarning
from gridbid.policies.deep.settings import Algorithm
from gridbid.policies.deep.weights import Weights, read_arrays, write_arrays
from gridbid.simulation.progress import progress_bar
from gridbid.training.native import Task, Training, TrainingSettings

POLICY, SEEDS, CHECKPOINT = "policy.npz", "seeds", "checkpoint.npz"
CHECKPOINT_S = 10.0


@dataclass(frozen=True)
class SeedResult:
    seed: int
    weights: Weights  # the best in validation
    curve: list[dict[str, float]]
    test: dict[str, float]
    resumed_from: int = 0  # updates

    @property
    def validation_score(self) -> float:
        return max(row["score"] for row in self.curve)


def train_seed(
    task: Task,
    algorithm: Algorithm,
    settings: TrainingSettings,
    seed: int,
    updates: int,
    folder: Path | None = None,
    device: str = "cpu",
    progress: bool = False,
) -> SeedResult:
    """With a `folder`, go on from its checkpoint if there is one, and leave the best policy there."""
    with _one_thread(), progress_bar(f"Seed {seed}, updates", updates, progress) as show:
        training = Training(task, algorithm, settings, seed, device)
        own = None if folder is None else folder / SEEDS / str(seed)
        if own is not None:
            own.mkdir(parents=True, exist_ok=True)
            _resume(training, own / CHECKPOINT, updates)
        resumed_from, saved_at = training.learner.updates, time.monotonic()

        def after_episode(training: Training) -> None:
            nonlocal saved_at
            done = training.learner.updates
            last = done + settings.updates_per_episode > updates
            if own is not None and (last or time.monotonic() - saved_at > CHECKPOINT_S):
                write_arrays(own / CHECKPOINT, training.state())
                if training.best:
                    training.best.save(own / POLICY)
                saved_at = time.monotonic()
            if done < updates:
                show(done)

        weights = training.run(updates, after_episode)
        show(updates)
    if own is not None:
        weights.save(own / POLICY)
    return SeedResult(seed, weights, training.curve, task.evaluate(weights, "test"), resumed_from)


def device_for(gpus: float) -> str:
    if not gpus:
        return "cpu"
    import torch

    if torch.cuda.is_available():
        return "cuda"
    if torch.backends.mps.is_available():
        return "mps"
    raise InputError("torch finds no GPU", "--gpus", mend="Leave it out, or install torch for your GPU.")


def _resume(training: Training, checkpoint: Path, updates: int) -> None:
    if not checkpoint.exists():
        return
    try:
        state = read_arrays(checkpoint)
    except InputError:
        warnings.warn(
            f"{checkpoint}: this checkpoint is damaged, so its seed starts again", RunWarning, stacklevel=2
        )
        return
    if not state.keys() >= training.state().keys():
        raise InputError("this is no checkpoint of this training", checkpoint, mend="Use --overwrite.")
    if (done := int(state["updates"])) > updates:
        raise InputError(
            f"it has had {done:,} updates already", checkpoint, mend="Give at least as many --updates."
        )
    training.restore(state)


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
