"""Decides whether a training's seeds are stacked on a torch device, and refuses what cannot be."""

import re
from collections.abc import Iterator
from dataclasses import replace

from gridbid.actors.participants.storage.cohort import Cohort
from gridbid.actors.participants.storage.provider import Provider
from gridbid.core.errors import InputError
from gridbid.market.posted import PostedPrice
from gridbid.market.shared_storage.market import SharedStorage
from gridbid.training.seeds import TrainingJob, device_for
from gridbid.training.tasks.storage import StorageTask


def on_device(job: TrainingJob, device: str | None, seeds: int, here: bool) -> TrainingJob:
    """The job with its `device`, if one is given or its GPUs imply one. `here` if they are this machine's."""
    obstacle = next(_obstacles(job), None)
    if device is None:
        # Apple's GPU has no double precision, which the episodes need.
        if obstacle or not job.gpus or (here and device_for(job.gpus) != "cuda"):
            return job
        device = "cuda"
    if obstacle:
        raise obstacle
    _check_device(job, device, here)
    shards = min(int(job.gpus), seeds)
    return replace(job, device=device, learners=job.learners or (shards if shards > 1 else 0))


def _check_device(job: TrainingJob, device: str, here: bool) -> None:
    if not re.fullmatch(r"cpu|cuda(:(0|[1-9][0-9]*))?", device):
        raise InputError(f"unknown device '{device}'", "--device", hint="Give cpu, cuda or cuda:N.")
    if device == "cpu":
        if job.gpus:
            raise InputError("'cpu' would leave --gpus idle", "--device", hint="Give one of them.")
        return
    if job.learners and not job.gpus:
        raise InputError("Ray gives the learners no GPU unless asked", "--device", hint="Add --gpus.")
    if device != "cuda" and (job.learners or job.gpus > 1):
        problem = f"Ray chooses each learner's GPU, so it cannot be '{device}'"
        raise InputError(problem, "--device", hint="Give --device cuda.")
    if here:
        import torch

        if int(device.partition(":")[2] or 0) >= (seen := torch.cuda.device_count()):
            hint = f"Give one up to cuda:{seen - 1}." if seen else "Give cpu, or install torch for your GPU."
            raise InputError(f"it is '{device}', but torch sees {seen} GPUs", "--device", hint=hint)


def _obstacles(job: TrainingJob) -> Iterator[InputError]:
    """What the episodes in training/stacked/ do not model."""
    task, plan = job.task, job.task.plan
    if job.trainer != "native":
        yield InputError("only the native trainer has it", "--device", hint="Give RLlib --gpus instead.")
    if job.runners:
        yield InputError("the device plays the episodes itself", "--device", hint="Leave out --runners.")
    if not isinstance(task, StorageTask):
        problem = "it is for a storage provider that learns alone at a posted price"
        yield InputError(problem, "--device", hint="Leave it out: --gpus puts any other's networks on a GPU.")
        return
    service, settings = next(each for each in plan.scenario.markets.items() if each[1].operator == task.group)
    markets = {task.provider.market: PostedPrice, service: SharedStorage}
    groups = {task.group: Provider} | dict.fromkeys(settings.bidders, Cohort)
    changed = [f"markets.{name}" for name, kind in markets.items() if plan.markets[name][1] is not kind]
    changed += [f"participants.{name}" for name, kind in groups.items() if plan.groups[name].kind is not kind]
    for key in changed:
        hint = "Use the built-in kind, or leave out --device."
        yield InputError("--device cannot run a kind of your own", plan.origin, f"{key}.kind", hint)
    for name, market in plan.scenario.markets.items():
        if name not in markets and task.group in market.bidders:
            problem = f"under --device the provider trades in '{task.provider.market}' alone"
            hint = f"Take '{task.group}' off the list, or leave out --device."
            yield InputError(problem, plan.origin, f"markets.{name}.bidders", hint)
