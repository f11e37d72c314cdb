"""A head and three nodes, each in namespaces of its own: its own address, processes and disk.

A bridge in one more namespace joins them, and nothing else. They share gridbid's installation, as nodes
share an image.
"""

import json
import subprocess
from contextlib import ExitStack

import pytest
from namespaces import Host, skip_without_namespaces
from ray_nodes import RAY_START, inline_digest, node_environment, wait_for

import gridbid

pytestmark = pytest.mark.ray
# By default Ray can take a minute to give up on a silent node.
IMPATIENT = {"period_ms": 500, "timeout_ms": 2000, "failure_threshold": 3}
POLICY = """import gridbid, os, time

class Held(gridbid.Policy):
    def quote(self, view):
        while os.path.exists(os.path.expanduser(f"~/hold-{view.day}")):
            time.sleep(0.05)
        return gridbid.Quote(self.game.prices[view.day % 5])
"""


@pytest.fixture
def hosts(tmp_path):
    """The switch, the head, three nodes, and the path of each one's home. Only the head sees `tmp_path`."""
    skip_without_namespaces()
    with node_environment() as (home, environment), ExitStack() as stack:
        environment |= {"TMPDIR": str(home)}
        environment |= {f"RAY_health_check_{name}": str(value) for name, value in IMPATIENT.items()}
        switch = Host(stack, environment)
        head, *nodes = (Host(stack, environment, f"192.0.2.{last}") for last in range(10, 14))
        switch.run("ip link add hub type bridge; ip link set hub up")
        for number, host in enumerate([head, *nodes]):
            host.plug_into(switch, f"port{number}")
            own_disks = [home, "/dev/shm", *([tmp_path] if number else [])]
            host.run('for folder; do mount -t tmpfs none "$folder"; done', *own_disks)
            host.path(home / "ray_bootstrap_config.yaml").write_text("{}")  # as `loopback_nodes` says
            role = [f"--address={head.address}:6379"] if number else ["--head", "--include-dashboard=false"]
            ray = host.start(*RAY_START, *role, f"--num-cpus={min(number, 1)}")
            wait_for(host.path(home / "ray/ray_current_cluster").exists, ray)
        yield switch, head, nodes, home


def test_a_run_outlives_a_lost_node_and_a_partition(hosts, tmp_path):
    switch, head, nodes, home = hosts
    scenario, out = gridbid.init("alliances", tmp_path / "study"), tmp_path / "out"
    (scenario.parent / "held.py").write_text(POLICY)
    rows = "".join(f"2021-07-01 {hour:02}:00,{5 + hour % 3}\n" for hour in range(24))
    (scenario.parent / "load.csv").write_text(f"time,load_mw\n{rows}")
    text = scenario.read_text().replace("[data]", '[data]\nload = "load.csv"', 1)
    scenario.write_text(text.replace('name = "VPP1"', 'name = "VPP1"\nlearner = "held:Held"', 1))
    assert [host.path(scenario).exists() for host in (head, *nodes)] == [True, False, False, False]
    faults = {
        4: nodes[0].switch_off,
        8: lambda: switch.run("ip link set port2 nomaster"),  # its packets vanish, and its actors live on
        12: lambda: switch.run("ip link set port2 master hub"),
    }
    for node in nodes:
        for day in faults:
            node.path(home / f"hold-{day + 1}").touch()

    command = ["gridbid", "run", scenario, "--address", "auto", "--out", out, "--json", "--no-report"]
    command += ["--days", "16", "--replicas", "1", "--placement", "packed"]
    command += ["--set", "workers=2", "--set", "checkpoint.every_days=4"]
    driver = head.start(*command, stdout=subprocess.PIPE)
    for day, fault in faults.items():
        wait_for((out / f"checkpoints/day-{day:07}").exists, driver)
        fault()
        for node in nodes[1:]:
            node.path(home / f"hold-{day + 1}").unlink()
    summary = json.loads(driver.communicate(timeout=600)[0])
    assert summary["nodes"] == 3 and summary["recoveries"] >= 2
    assert summary["digest"] == inline_digest(scenario, tmp_path / "inline", 16)
