"""Starts a Ray cluster of several nodes on this machine, on loopback only, until Ctrl-C.

python deploy/local_cluster.py --nodes 2
"""

import argparse
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gridbid.actors.cluster import loopback_nodes

_READY = "Ray runtime started"


class Cluster(NamedTuple):
    address: str  # for --address
    jobs_url: str  # for `ray job submit --address`
    token: str
    workers: list[subprocess.Popen]  # each leads its node's process group


@contextmanager
def local_cluster(nodes: int = 2, cpus: int = 1, gpus: int = 0) -> Iterator[Cluster]:
    """A head, and `nodes` workers that each declare these CPUs and logical GPUs."""
    port, jobs_port, client_port, *agent_ports = _free_ports(nodes + 4)
    with ExitStack() as stack:
        scratch, quiet = stack.enter_context(loopback_nodes())
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # so that jobs find gridbid
        environment = {**os.environ, **quiet, "RAY_AUTH_MODE": "token", "PATH": path, "PYTHONUNBUFFERED": "1"}

        def start(*flags: str) -> subprocess.Popen:
            log = Path(scratch, f"node-{len(agent_ports)}.log")
            command = [
                sys.executable,
                "-m",
                "ray.scripts.scripts",
                "start",
                "--block",
                "--disable-usage-stats",
            ]
            command += ["--node-ip-address=127.0.0.1", f"--object-store-memory={2**28}", *flags]
            command += [
                f"--dashboard-agent-listen-port={agent_ports.pop()}",
                "--min-worker-port=0",
                "--max-worker-port=0",
            ]
            with log.open("w") as output:
                node = subprocess.Popen(
                    command, env=environment, stdout=output, stderr=output, start_new_session=True
                )
            stack.callback(end_node, node)
            while _READY not in log.read_text():
                if node.poll() is not None:
                    raise RuntimeError(f"a node did not start:\n{log.read_text()}")
                time.sleep(0.1)
            return node

        dashboard = (
            "--dashboard-host=127.0.0.1",
            f"--dashboard-port={jobs_port}",
            f"--ray-client-server-port={client_port}",
        )
        start("--head", f"--port={port}", f"--temp-dir={scratch}", "--num-cpus=0", *dashboard)
        workers = [
            start(f"--address=127.0.0.1:{port}", f"--num-cpus={cpus}", f"--num-gpus={gpus}")
            for _ in range(nodes)
        ]
        yield Cluster(f"127.0.0.1:{port}", f"http://127.0.0.1:{jobs_port}", quiet["RAY_AUTH_TOKEN"], workers)


def end_node(node: subprocess.Popen) -> None:
    if node.poll() is None:
        os.killpg(node.pid, signal.SIGKILL)
    node.wait()


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=2, help="worker nodes beside the head")
    parser.add_argument("--cpus", type=int, default=1, help="CPUs that each declares")
    parser.add_argument("--gpus", type=int, default=0, help="logical GPUs that each declares")
    with suppress(KeyboardInterrupt), local_cluster(**vars(parser.parse_args())) as cluster:
        print(
            f"The cluster runs until Ctrl-C. In another terminal:\n"
            f"  export RAY_AUTH_MODE=token RAY_AUTH_TOKEN={cluster.token}\n"
            f"  gridbid run --address {cluster.address}\n"
            f'  ray job submit --address {cluster.jobs_url} -- gridbid run --out "$PWD/runs/job"',
            flush=True,
        )
        signal.pause()


if __name__ == "__main__":
    main()
