"""Has a cluster that autoscales add nodes, and waits for as long as some are on their way."""

import math
import subprocess
import sys
import time

import ray

_GROWTH_S = 900
_POLL_S = 5  # the autoscaler's own interval
_QUIET_POLLS = 5  # in a row with no node starting, after which none will


def autoscales() -> bool:
    """Whether it may: `ray up` and KubeRay give their nodes this label."""
    return any("ray.io/node-group" in node.get("Labels", ()) for node in ray.nodes())


def grow(cpus: int, gpus: float) -> None:
    """Returns once the cluster has these in all, or has stopped growing.

    The demand is placement groups. `request_resources` would add no node at all if it asked for more
    than the cluster's limit, would replace another job's request, and would outlive a killed driver.
    """
    groups = []
    try:
        if not _has("GPU", gpus):  # in one group, since fewer are of no use
            groups.append(ray.util.placement_group([{"GPU": 1}] * math.ceil(gpus)))
        if not _has("CPU", cpus):
            groups.extend(ray.util.placement_group([{"CPU": 1}]) for _ in range(cpus))
        nodes_are_starting = ray.remote(num_cpus=0)(_nodes_are_starting)
        deadline, quiet = time.monotonic() + _GROWTH_S, 0
        while quiet < _QUIET_POLLS and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            if _has("CPU", cpus) and _has("GPU", gpus):
                return
            quiet = 0 if ray.get(nodes_are_starting.remote()) else quiet + 1
    finally:
        for group in groups:
            ray.util.remove_placement_group(group)


def _has(resource: str, amount: float) -> bool:
    return bool(ray.cluster_resources().get(resource, 0) >= amount)


def _nodes_are_starting() -> bool:
    """Only `ray status` tells this in public. It runs on a node, since a Ray Client cannot reach it."""
    address = ray.get_runtime_context().gcs_address
    command = [sys.executable, "-m", "ray.scripts.scripts", "status", "--address", address]
    return "(no pending nodes)" not in subprocess.run(command, capture_output=True, text=True).stdout
