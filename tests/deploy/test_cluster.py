"""A head and two worker nodes, on loopback."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from ray_nodes import inline_digest

import gridbid
from gridbid.actors.runtime.cluster import in_turn

pytestmark = pytest.mark.ray
POLICY = """import gridbid, os, time

class Middle(gridbid.Policy):
    def quote(self, view):
        while view.day == 15 and os.path.exists({hold!r}):
            time.sleep(0.05)
        return gridbid.Quote(self.game.prices[view.day % 5])
"""


@pytest.fixture(scope="module")
def cluster():
    script = Path(__file__).parents[2] / "deploy" / "local_cluster.py"
    with subprocess.Popen(
        [sys.executable, script, "--nodes", "2"], stdout=subprocess.PIPE, text=True
    ) as running:
        try:
            said = "".join(running.stdout.readline() for _ in range(6))
            address, jobs_url = re.findall(r"--address (\S+)", said)
            token, pids = re.search(r"TOKEN=(\w+)", said)[1], re.findall(r"process (\d+)", said)
            assert address.startswith("127.0.0.1:") and jobs_url.startswith("http://127.0.0.1:")
            yield SimpleNamespace(address=address, jobs_url=jobs_url, token=token, last_node=int(pids[-1]))
        finally:
            running.send_signal(signal.SIGINT)


@pytest.fixture
def study(tmp_path, cluster, monkeypatch):
    """A scenario with its own load file and policy, neither of which the nodes know of."""
    folder = tmp_path / "study"
    scenario = gridbid.init("alliances", folder)
    (folder / "middle.py").write_text(POLICY.format(hold=str(tmp_path / "hold")))
    rows = "".join(f"2021-07-01 {hour:02}:00,{5 + hour % 3}\n" for hour in range(24))
    (folder / "load.csv").write_text(f"time,load_mw\n{rows}")
    text = scenario.read_text().replace("[data]", '[data]\nload = "load.csv"', 1)
    scenario.write_text(text.replace('name = "VPP1"', 'name = "VPP1"\nlearner = "middle:Middle"', 1))
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", cluster.token)
    return folder


def test_actors_are_dealt_to_nodes_by_their_cpus():
    dealt = list(islice(in_turn({"head": 0, "small": 2, "large": 6}), 16))
    assert set(dealt[:2]) == {"small", "large"}
    assert Counter(dealt) == {"small": 4, "large": 12}
    assert next(in_turn({"head": 0})) == "head"


def test_a_submitted_job_spreads_over_the_nodes_and_writes_to_a_bucket(cluster, study, bucket):
    command = [sys.executable, "-m", "ray.scripts.scripts", "job", "submit", "--address", cluster.jobs_url]
    command += [
        "--working-dir",
        study,
        "--runtime-env-json",
        json.dumps({"env_vars": bucket.environment}),
        "--",
    ]
    command += ["gridbid", "run", "scenario.toml", "--days", "5", "--replicas", "1", "--placement", "packed"]
    done = subprocess.run([*command, "--out", bucket.url("job")], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    summary = json.loads(bucket.read("job/run.json"))["summary"]
    assert summary["nodes"] == 2  # both workers, and not the head, which has no CPU
    assert summary["digest"] == inline_digest(study, study.parent / "local", 5)
    assert "report.html" in bucket.names("job")


def test_a_run_outlives_a_node(cluster, study, tmp_path):
    command = [
        sys.executable,
        "-m",
        "gridbid",
        "run",
        study,
        "--address",
        cluster.address,
        "--out",
        "out",
        "--json",
    ]
    command += ["--days", "30", "--replicas", "1", "--placement", "packed", "--no-report"]
    command += ["--set", "checkpoint.every_days=10", "--set", "workers=3"]
    (tmp_path / "hold").touch()  # so that the run cannot end before the node does
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ, stdout=subprocess.PIPE) as driver:
        while not list(tmp_path.glob("out/checkpoints/day-*")) and driver.poll() is None:
            time.sleep(0.05)
        node = psutil.Process(cluster.last_node)
        for process in (node, *node.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        (tmp_path / "hold").unlink()
        summary = json.loads(driver.communicate(timeout=600)[0])
    assert summary["recoveries"] >= 1
    assert summary["digest"] == inline_digest(study, study.parent / "local", 30)
