"""Starts a Ray cluster of several nodes on this machine, on loopback only, until Ctrl-C."""

import argparse
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from gridbid.actors.runtime.cluster import loopback_nodes


def serve(nodes: int, cpus: int, gpus: int) -> None:
    # Imported only now, since Ray reads its environment as it loads.
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    try:
        # Ray finds both ports as it binds them: one that was free a moment before may be taken by then.
        dashboard = {"include_dashboard": True, "dashboard_host": "127.0.0.1", "dashboard_port": None}
        cluster.add_node(num_cpus=0, dashboard_agent_listen_port=0, **dashboard)
        for number in range(1, nodes + 1):
            # Its own folder for a job's files, as if it had its own disk.
            node = cluster.add_node(num_cpus=cpus, num_gpus=gpus, runtime_env_dir_name=f"node-{number}")
            print(f"Node {number}: process {node.all_processes['raylet'][0].process.pid}")
        print(
            f"The cluster runs until Ctrl-C. In another terminal:\n"
            f"  export RAY_AUTH_MODE=token RAY_AUTH_TOKEN={os.environ['RAY_AUTH_TOKEN']}\n"
            f"  gridbid run --address {cluster.address}\n"
            f'  ray job submit --address http://{cluster.webui_url} -- gridbid run --out "$PWD/runs/job"',
            flush=True,
        )
        signal.pause()
    finally:
        cluster.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=2, help="worker nodes beside the head")
    parser.add_argument("--cpus", type=int, default=1, help="CPUs that each declares")
    parser.add_argument("--gpus", type=int, default=0, help="logical GPUs that each declares")
    sizes = vars(parser.parse_args())
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's background job starts deaf to it
    with suppress(KeyboardInterrupt), loopback_nodes() as (scratch, environment):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # so that jobs find gridbid
        os.environ.update(environment, PATH=path, RAY_TMPDIR=scratch)
        serve(**sizes)


if __name__ == "__main__":
    main()
