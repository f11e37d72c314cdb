"""Brings a plan's parties to life where its placement says, and takes them down again."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridbid.actors.cluster import joins_cluster, ray_session
from gridbid.actors.shipping import user_modules
from gridbid.core import plugins
from gridbid.core.errors import InputError
from gridbid.simulation.cast import Cast
from gridbid.simulation.placement import Layout, Resources, lay_out, this_machine
from gridbid.simulation.plan import Plan

_STARTUP_S = 600  # a cluster may have to add nodes, and a cold start compiles


@contextmanager
def placed(plan: Plan, address: str | None = None) -> Iterator[Layout]:
    """The layout, with Ray running if it needs it. What cannot fit is refused before Ray starts."""
    placement = plan.scenario.placement
    if placement == "inline":
        if address:
            raise InputError(
                "an inline run uses no cluster", mend="Leave out --address or --placement inline."
            )
        yield lay_out(plan, placement, this_machine())
        return
    layout = None if joins_cluster(address) else lay_out(plan, placement, this_machine())
    with ray_session(address):
        resources = cluster_resources()
        check_gpus(plan.scenario.gpus, resources)
        yield layout or lay_out(plan, placement, resources)


def cluster_resources() -> Resources:
    import ray

    total = ray.cluster_resources()
    return Resources(max(1, int(total.get("CPU", 1))), int(total.get("memory", 0)), total.get("GPU", 0))


def check_gpus(wanted: float, resources: Resources) -> None:
    """Ray would wait for them for ever."""
    if wanted > resources.gpus:
        mend = "Ask for fewer, or use a cluster that has them with --address."
        raise InputError(
            f"{wanted:g} GPUs were asked for, and Ray has {resources.gpus:g}", place="gpus", mend=mend
        )


def plan_modules(plan: Plan) -> dict[str, bytes]:
    """The user's own modules that the plan's classes come from."""
    rules = [
        plugins.load("rule", each.rule) for each in plan.scenario.markets.values() if hasattr(each, "rule")
    ]
    kinds = [group.kind for group in plan.groups.values()] + [kind for _, kind, _ in plan.markets.values()]
    return user_modules([*kinds, *rules, *(policy for policy, _ in plan.learners.values())])


@contextmanager
def staged(plan: Plan, layout: Layout) -> Iterator[Cast]:
    if layout.placement == "inline":
        yield Cast(plan, layout)
        return
    from gridbid.actors.remote import Remote

    remote = Remote.create(
        [piece.worker for piece in layout.pieces], _gpu_shares(plan, layout), plan_modules(plan)
    )
    try:
        cast = Cast(plan, layout, remote)
        remote.wait_until_installed(max(_STARTUP_S, plan.scenario.checkpoint.patience_seconds))
        yield cast
    finally:
        remote.close()


def _gpu_shares(plan: Plan, layout: Layout) -> dict[int, float]:
    """Equal shares, rounded down so that they pack into whole devices."""
    workers, gpus = {piece.worker for piece in layout.pieces if piece.group is not None}, plan.scenario.gpus
    if not gpus:
        return {}
    share = gpus / len(workers) if gpus <= 1 else 1 / -(-len(workers) // int(gpus))
    return dict.fromkeys(workers, int(share * 10_000) / 10_000)
