"""deploy/slurm.sh with real Ray nodes on one host's loopback, under a stand-in for Slurm's commands."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import slurm_stand_in
from namespaces import Host, skip_without_namespaces
from ray_nodes import inline_digest, node_environment, wait_for

SCRIPT = Path(__file__).parents[2] / "deploy/slurm.sh"


def homes():
    return {(each.info["environ"] or {}).get("HOME") for each in psutil.process_iter(["environ"])}


def test_outside_a_job_it_says_how_to_submit_one():
    done = subprocess.run([SCRIPT, "run"], env={"PATH": os.environ["PATH"]}, capture_output=True, text=True)
    assert done.returncode == 2 and "sbatch" in done.stderr


@pytest.mark.ray
def test_a_job_runs_on_its_nodes_and_leaves_no_process(tmp_path):
    skip_without_namespaces()
    for name in ("srun", "scontrol"):
        script = f'#!/bin/sh\nexec "{sys.executable}" "{slurm_stand_in.__file__}" {name} "$@"'
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "hosts").write_text(
        f"{Path('/etc/hosts').read_text()}\n192.0.2.10 first\n192.0.2.11 second\n"
    )
    command = [SCRIPT, "run", "alliances", "--days", "3", "--replicas", "1", "--placement", "packed"]
    command += ["--set", "workers=1", "--out", "out", "--resume", "--no-report"]
    with node_environment() as (home, environment), ExitStack() as stack:
        del environment["RAY_AUTH_TOKEN"]  # the script must make its own
        environment |= {
            "PATH": f"{tmp_path}{os.pathsep}{environment['PATH']}",
            "SLURM_JOB_ID": "1",
            "SLURM_JOB_NODELIST": "first,second",
            "SLURM_JOB_NUM_NODES": "2",
            "SLURMD_NODENAME": "first",
        }
        host = Host(stack, environment, "192.0.2.10")
        host.run("ip address add 192.0.2.10 dev lo; ip address add 192.0.2.11 dev lo")
        host.run('mount --bind "$1" /etc/hosts', tmp_path / "hosts")
        assert host.start("env", f"--chdir={tmp_path}", *command).wait(600) == 0
        wait_for(lambda: str(home) not in homes())
    summary = json.loads((tmp_path / "out/run.json").read_text())["summary"]
    assert summary["nodes"] == 2
    assert summary["digest"] == inline_digest("alliances", tmp_path / "inline", 3)
