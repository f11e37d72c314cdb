"""Whole runs side by side: each runs inline in a Ray task, from a plan that needs no file."""

import pickle
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from gridbid.actors.runtime.shipping import unpack
from gridbid.core.errors import GridbidError, InputError, InputWarning
from gridbid.simulation.results.folder import RUN_FOLDER
from gridbid.simulation.results.output import claim
from gridbid.simulation.results.result import Result
from gridbid.simulation.results.writing import adding, listed, within
from gridbid.simulation.running.driver import run_plan
from gridbid.simulation.running.launch import grown_to, plan_modules
from gridbid.simulation.scenario.plan import RunPlan

_RETRIES = 2  # after a lost worker or node; an exception in the run itself would only come again
_SPARE_TASKS = 8  # waiting tasks are what makes a cluster grow


@dataclass(frozen=True)
class RunJob:
    key: Any
    plan: RunPlan
    folder: Path | None = None  # on the driver, if the run is to be kept
    measure: Callable[[Result], Any] | None = None  # called where the run ran


@dataclass
class Answer:
    value: Any = None
    error: str | None = None
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)


def one_by_one(jobs: Iterable[RunJob]) -> Generator[tuple[Any, Answer]]:
    for job in jobs:
        yield job.key, _answer(job.plan, job.folder, job.measure)


def side_by_side(jobs: Iterable[RunJob]) -> Generator[tuple[Any, Answer]]:
    """In the order in which they end. Ray must be running. Only the jobs in flight are in memory."""
    import ray

    task_for, refusal_of = cache(_task_for), cache(_refusal_of)
    waiting = iter(jobs)
    running: dict[Any, tuple[Any, Path | None]] = {}
    try:
        while True:
            room = int(ray.cluster_resources().get("CPU", 0)) + _SPARE_TASKS - len(running)
            while room > 0 and (job := next(waiting, None)):
                if refusal := refusal_of(job.plan.scenario.gpus):
                    yield job.key, Answer(error=refusal)
                    continue
                task, room = task_for(job.plan.scenario.gpus), room - 1
                modules = tuple(plan_modules(job.plan).items())
                packed = ray.cloudpickle.dumps((job.plan, job.measure))
                running[task.remote(modules, packed, job.folder is not None)] = job.key, job.folder
            if not running:
                return
            (ended,), _ = ray.wait(list(running))
            key, folder = running.pop(ended)
            try:
                answer = ray.get(ended)
            except ray.exceptions.RayTaskError as error:
                answer = Answer(error=_said(error.cause))
            except ray.exceptions.RayError as error:
                answer = Answer(
                    error=f"Its worker was lost ({type(error).__name__}). Check the nodes' memory."
                )
            if folder and answer.files:
                _store(answer.files, folder)
            yield key, answer
    finally:
        for unfinished in running if ray.is_initialized() else ():
            ray.cancel(unfinished, force=True)


def _refusal_of(gpus: float) -> str | None:
    """Why no task can have these, which Ray would wait for without end."""
    if gpus > 1:
        return f"gpus: {gpus:g} were asked for, and a run in a task uses one at most. Give 1 or a fraction."
    try:
        grown_to(0, gpus)
    except InputError as error:
        return str(error)
    return None


def _task_for(gpus: float) -> Any:
    """Not by `.options`: only so does Ray end the worker after a task, which frees its GPU's memory."""
    import ray

    share = gpus and max(gpus, 1e-4)  # Ray's least
    return ray.remote(num_cpus=1, num_gpus=share, max_retries=_RETRIES, scheduling_strategy="SPREAD")(_task)


def _task(modules: tuple[tuple[str, bytes], ...], packed: bytes, keep: bool) -> Answer:
    _unpacked(modules)  # before the plan, which names classes in them
    plan, measure = pickle.loads(packed)
    with tempfile.TemporaryDirectory(prefix="gridbid-run-") as scratch:
        answer = _answer(plan, Path(scratch), measure)
        if keep and not answer.error:
            kept = listed(Path(scratch), *RUN_FOLDER.names)
            answer.files = {file.relative_to(scratch).as_posix(): file.read_bytes() for file in kept}
    return answer


@cache
def _unpacked(modules: tuple[tuple[str, bytes], ...]) -> Any:
    return unpack(dict(modules))


def _answer(plan: RunPlan, folder: Path | None, measure: Callable[[Result], Any] | None) -> Answer:
    place: Any = nullcontext(folder) if folder else tempfile.TemporaryDirectory(prefix="gridbid-run-")
    with place as out, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", InputWarning)  # the plan's check has given them
        try:
            result = run_plan(plan, out, overwrite=True)
            answer = Answer(measure(result) if measure else None)
        except Exception as error:  # a user's class may raise anything, and the other runs go on
            answer = Answer(error=_said(error))
    answer.warned = list(dict.fromkeys((str(each.message), each.category) for each in caught))
    return answer


def _store(files: dict[str, bytes], folder: Path) -> None:
    with claim(folder, folder.name, RUN_FOLDER, overwrite=True), adding(folder) as draft:
        for name, content in files.items():
            within(draft, name).write_bytes(content)
    files.clear()


def _said(error: BaseException) -> str:
    return str(error) if isinstance(error, GridbidError) else f"{type(error).__name__}: {error}"
