"""Parties in Ray actors. The actors are unnamed, and only the driver and the operators hold their handles."""

import pickle
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from multiprocessing.connection import Connection
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridbid.actors.runtime import loopback
from gridbid.actors.runtime.cluster import in_turn, one_thread
from gridbid.actors.runtime.shipping import unpack
from gridbid.actors.runtime.transport import Local, Order, Summed
from gridbid.core.errors import ActorLostError, GridbidError

_FAN_IN = 4  # the most parts of a sum that one actor takes in


class Worker:
    """The actor. It holds one party, or under `packed` several."""

    def __init__(self, modules: Mapping[str, bytes]):
        self._modules = unpack(modules)
        self._local = Local()

    def install(self, slot: int, make: Any, *arguments: Any) -> str:
        self._local.install(slot, make, *arguments)
        return ray.get_runtime_context().get_node_id()

    def serve(self, packed: bytes) -> bytes | list[Any]:
        """Ray's serialiser costs several times more for small arrays, and spares a snapshot three copies."""
        orders = pickle.loads(packed)
        answers = self._local.finish(orders)
        return answers if orders[0][1] == "state" else pickle.dumps(answers, pickle.HIGHEST_PROTOCOL)

    def sum(self, packed: bytes) -> bytes:
        return pickle.dumps(self._local.sums(pickle.loads(packed))[0], pickle.HIGHEST_PROTOCOL)

    def merge(self, *parts: bytes) -> bytes:
        return pickle.dumps(Summed.merged(map(pickle.loads, parts)), pickle.HIGHEST_PROTOCOL)

    def invite(self, node: str) -> loopback.Invitation | None:
        """For its operator, if on this node. The driver calls only between days, so the two never overlap."""
        if node != ray.get_runtime_context().get_node_id():
            return None
        return loopback.listen(lambda request: getattr(self._local, request[0])(request[1]))


class Remote:
    """The transport to them."""

    def __init__(self, handles: Mapping[int, Any], worker_of: Sequence[int]):
        self.handles, self.worker_of = handles, worker_of
        self._installing: list[Any] = []

    @classmethod
    def create(
        cls, worker_of: Sequence[int], gpus: Mapping[int, float], modules: Mapping[str, bytes]
    ) -> "Remote":
        """A restart would silently reset an actor's state, so there is none: the driver rebuilds them all."""
        # Ray sends an actor that asks for nothing to a random node, whatever its strategy: hence the memory.
        options = {"num_cpus": 0, "memory": 2**20, "max_restarts": 0, "enable_task_events": False}
        actor = ray.remote(**options, runtime_env=one_thread())(Worker)
        nodes = in_turn({n["NodeID"]: n["Resources"].get("CPU", 0) for n in ray.nodes() if n["Alive"]})
        handles = {}
        for worker in dict.fromkeys(worker_of):
            share = gpus.get(worker, 0)
            where = "SPREAD" if share else NodeAffinitySchedulingStrategy(next(nodes), soft=True)
            handles[worker] = actor.options(num_gpus=share, scheduling_strategy=where).remote(modules)
        return cls(handles, worker_of)

    @staticmethod
    def own_host() -> str:
        """Within an actor: the address at which other actors reach it."""
        return ray.util.get_node_ip_address()

    def __reduce__(self) -> tuple:
        return _FromOperator, (self.handles, self.worker_of)

    def install(self, slot: int, make: Any, *arguments: Any) -> None:
        self._installing.append(self.handles[self.worker_of[slot]].install.remote(slot, make, *arguments))

    def wait_until_installed(self, patience_s: float | None) -> int:
        """Returns how many nodes hold the actors."""
        installing, self._installing = self._installing, []
        return len(set(_get(installing, patience_s)))

    def start(self, orders: Sequence[Order]) -> tuple[list[Any], list[int]]:
        batches = self._by_worker(orders)
        references = [
            self.handles[worker].serve.remote(pickle.dumps(batch, pickle.HIGHEST_PROTOCOL))
            for worker, batch in batches.items()
        ]
        positions = {worker: position for position, worker in enumerate(batches)}
        return references, [positions[self.worker_of[order[0]]] for order in orders]

    def finish(self, ticket: tuple[list[Any], list[int]], patience_s: float | None = None) -> list[Any]:
        references, positions = ticket
        answers = [
            iter(pickle.loads(each) if isinstance(each, bytes) else each)
            for each in _get(references, patience_s)
        ]
        return [next(answers[position]) for position in positions]

    def sums(self, orders: Sequence[Order]) -> list[Summed]:
        """Up a tree of the workers themselves. Ray hands each part on, past the caller."""
        parts = [
            (
                self.handles[worker],
                self.handles[worker].sum.remote(pickle.dumps(batch, pickle.HIGHEST_PROTOCOL)),
            )
            for worker, batch in self._by_worker(orders).items()
        ]
        while len(parts) > _FAN_IN:
            branches = [parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN)]
            parts = [(each[0][0], each[0][0].merge.remote(*(part for _, part in each))) for each in branches]
        return [pickle.loads(each) for each in _get([part for _, part in parts], None)]

    def _by_worker(self, orders: Sequence[Order]) -> dict[int, list[Order]]:
        batches = defaultdict(list)
        for order in orders:
            batches[self.worker_of[order[0]]].append(order)
        return batches

    def close(self) -> None:
        for handle in self.handles.values():
            ray.kill(handle)


class _FromOperator(Remote):
    """An operator's copy. It calls the workers on its own node over loopback, and the others through Ray."""

    def __init__(self, handles: Mapping[int, Any], worker_of: Sequence[int]):
        super().__init__(handles, worker_of)
        self._connections: dict[int, Connection | None] = {}

    def start(self, orders: Sequence[Order]) -> Any:
        near = self._near(batches := self._by_worker(orders))
        far = super().start([order for order in orders if self.worker_of[order[0]] not in near])
        for worker, connection in near.items():
            loopback.send(connection, ("finish", batches[worker]))
        return orders, near, far

    def finish(self, ticket: Any, patience_s: float | None = None) -> list[Any]:
        """An operator needs no patience of its own: the driver watches it."""
        orders, near, far = ticket
        answers = dict(zip(near, map(iter, loopback.answers(list(near.values()))), strict=True))
        others = iter(super().finish(far) if far[0] else ())
        return [next(answers.get(self.worker_of[order[0]], others)) for order in orders]

    def sums(self, orders: Sequence[Order]) -> list[Summed]:
        batches = self._by_worker(orders)
        if len(batches) > _FAN_IN or len(near := self._near(batches)) < len(batches):
            return super().sums(orders)
        for worker, connection in near.items():
            loopback.send(connection, ("sums", batches[worker]))
        return [part for (part,) in loopback.answers(list(near.values()))]

    def _near(self, workers: Collection[int]) -> dict[int, Connection]:
        if new := [worker for worker in workers if worker not in self._connections]:
            node = ray.get_runtime_context().get_node_id()
            invitations = _get([self.handles[worker].invite.remote(node) for worker in new], None)
            for worker, invitation in zip(new, invitations, strict=True):
                self._connections[worker] = invitation and loopback.connect(invitation)
        return {worker: connection for worker in workers if (connection := self._connections[worker])}


def _get(references: list[Any], patience_s: float | None) -> list[Any]:
    try:
        return ray.get(references, timeout=patience_s)
    except ray.exceptions.GetTimeoutError:
        raise ActorLostError(f"no answer came for {patience_s:g} seconds") from None
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, GridbidError):
            raise error.cause from None
        raise
    except ray.exceptions.RayError as error:
        raise ActorLostError(f"an actor was lost ({type(error).__name__})") from None
