"""For tests that start Ray's nodes with `ray start`."""

import os
import socket
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import gridbid
from gridbid.actors.runtime.cluster import loopback_nodes

RAY_START = ["ray", "start", "--block", "--object-store-memory=100000000"]
RAY_START += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]


@contextmanager
def node_environment():
    """A scratch folder, and an environment whose processes call nothing outside and end with the block."""
    with loopback_nodes() as (scratch, own):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        yield Path(scratch), {**os.environ, **own, "PATH": path, "RAY_TMPDIR": scratch}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, *running):
    """Fails if one of the processes `running` ends first."""
    deadline = time.monotonic() + 600
    while not condition():
        assert all(each.poll() is None for each in running) and time.monotonic() < deadline
        time.sleep(0.1)


def inline_digest(scenario, folder, days):
    return gridbid.run(scenario, folder, days=days, replicas=1, placement="inline", report=False).digest
