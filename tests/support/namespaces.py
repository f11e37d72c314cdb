"""Hosts in Linux namespaces. Each has its own network, mounts and processes, and no route to any other."""

import os
import subprocess
from pathlib import Path

import pytest

UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc"]
# Without it `ray start` joins no cluster. With it Ray leaves loopback, so it is for these hosts only.
MULTI_NODE = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}


def skip_without_namespaces():
    probe = "ip link add hub type bridge && ip link add one type veth && mount -t tmpfs none /dev/shm"
    try:
        subprocess.run([*UNSHARE, "sh", "-c", probe], check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"no namespaces can be made here: {getattr(error, 'stderr', error)}")


class Host:
    """Its first process waits for its input to close. Linux then ends all the others, and the namespaces."""

    def __init__(self, stack, environment, address=""):
        path = filter(None, [str(Path(__file__).with_name("on_a_host")), environment.get("PYTHONPATH")])
        self.environment = (
            environment | MULTI_NODE | {"HOST_ADDRESS": address, "PYTHONPATH": os.pathsep.join(path)}
        )
        self.stack, self.address = stack, address
        command = [*UNSHARE, "sh", "-c", "ip link set lo up && echo && exec cat"]
        self.first = stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        assert self.first.stdout.readline()
        self.pid = pid = self.first.pid
        self.enter = [
            "nsenter",
            f"--target={pid}",
            "--net",
            "--mount",
            f"--pid=/proc/{pid}/ns/pid_for_children",
        ]

    def run(self, script, *arguments):
        subprocess.run([*self.enter, "sh", "-ec", script, "sh", *arguments], check=True)

    def start(self, *command, **options):
        started = subprocess.Popen([*self.enter, *command], env=self.environment, **options)
        self.stack.enter_context(started)
        self.stack.callback(self.switch_off)
        return started

    def plug_into(self, switch, port):
        """The switch has a bridge named hub."""
        cable = f"ip link add {port} netns {switch.pid} type veth peer eth0 netns {self.pid}"
        subprocess.run(["unshare", "--net", *cable.split()], check=True)
        switch.run(f"ip link set {port} master hub up")
        self.run(f"ip address add {self.address}/24 dev eth0; ip link set eth0 up")

    def path(self, path):
        """Where the test finds this host's file."""
        return Path(f"/proc/{self.pid}/root{path}")

    def switch_off(self):
        self.first.stdin.close()
