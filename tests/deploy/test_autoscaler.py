"""Ray's own autoscaler, whose nodes come from its fake provider: real ones, on this machine."""

import json
import subprocess

import pytest
import torch
from ray_nodes import RAY_START, free_port, inline_digest, node_environment, wait_for
from toys import town
from trainings import market, quiet_train

import gridbid
from gridbid.actors.runtime.cluster import ray_session
from gridbid.analysis.tasks import RunJob, side_by_side
from gridbid.core.errors import InputError, RunWarning
from gridbid.simulation.running.launch import cluster_resources
from gridbid.simulation.scenario.check import make_plan

pytestmark = pytest.mark.ray


def autoscaler_config(address):
    from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider as Fake

    # As an external provider, since the wheel lacks the defaults of the type `fake_multinode`.
    provider = {"type": "external", "module": f"{Fake.__module__}.{Fake.__name__}", "gcs_address": address}
    provider |= {"use_node_id_as_ip": True, "disable_node_updaters": True, "launch_multiple": True}
    kinds = {"ray.head.default": ({"CPU": 0}, 0), "cpu": ({"CPU": 1}, 1), "gpu": ({"CPU": 1, "GPU": 1}, 1)}
    return {
        "cluster_name": "test",
        "provider": provider,
        "max_workers": 2,
        "idle_timeout_minutes": 0.1,
        "head_node_type": "ray.head.default",
        "available_node_types": {
            name: {"resources": resources, "node_config": {}, "max_workers": most}
            for name, (resources, most) in kinds.items()
        },
        "file_mounts": {},
        "cluster_synced_files": [],
        "setup_commands": [],
        "head_setup_commands": [],
        "worker_setup_commands": [],
    }


@pytest.fixture(scope="module")
def cluster():
    """A head with no CPU, which may add one node with a CPU, and one with a CPU and a declared GPU."""
    from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID

    port = free_port()
    with node_environment() as (scratch, environment), pytest.MonkeyPatch.context() as patch:
        (config := scratch / "autoscaler.json").write_text(json.dumps(autoscaler_config(f"127.0.0.1:{port}")))
        environment |= {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
        environment |= {  # as `ray up` starts a head
            "RAY_enable_autoscaler_v2": "1",
            "RAY_CLOUD_INSTANCE_ID": FAKE_HEAD_NODE_ID,
            "RAY_NODE_TYPE_NAME": "ray.head.default",
        }
        command = [*RAY_START, "--head", "--node-ip-address=127.0.0.1", f"--port={port}", "--num-cpus=0"]
        command += [f"--ray-client-server-port={free_port()}", "--include-dashboard=false"]
        with subprocess.Popen([*command, f"--autoscaling-config={config}"], env=environment) as head:
            try:
                wait_for((scratch / "ray/ray_current_cluster").exists, head)
                patch.setenv("RAY_AUTH_TOKEN", environment["RAY_AUTH_TOKEN"])
                patch.setattr("gridbid.actors.runtime.autoscaler._POLL_S", 0.3)
                with ray_session(f"127.0.0.1:{port}"):
                    yield head
            finally:
                head.kill()


def test_a_run_gets_all_the_nodes_that_it_can_and_gives_them_back(cluster, tmp_path):
    assert cluster_resources().cpus == 0
    options = {"days": 3, "replicas": 1, "placement": "packed", "report": False}
    with pytest.warns(RunWarning, match="stopped growing at 2 of 3 CPUs"):
        result = gridbid.run(town(), tmp_path / "run", overrides={"workers": 3}, **options)
    assert result.summary["nodes"] == 2
    assert result.digest == inline_digest(town(), tmp_path / "inline", 3)
    wait_for(lambda: cluster_resources().cpus == 0, cluster)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has a real GPU")
def test_a_training_gets_a_node_with_a_gpu(cluster, tmp_path):
    assert cluster_resources().gpus == 0
    with pytest.raises(InputError, match="torch finds no GPU"):  # said by the learner, on that node
        quiet_train(market(), tmp_path, learners=1, gpus=1)


class ReservedGpus:
    """Unpacked in a task, it fails the task with the share of a GPU that Ray gave it."""

    def __reduce__(self):
        source = "import ray; raise ValueError(ray.get_runtime_context().get_assigned_resources().get('GPU'))"
        return exec, (source,)


def test_a_sweeps_run_reserves_its_share_of_a_gpu(cluster):
    plans = {gpus: make_plan("alliances", {"gpus": gpus, "placement": "inline"}) for gpus in (2, 0.25)}
    answers = dict(side_by_side(RunJob(gpus, plan, measure=ReservedGpus()) for gpus, plan in plans.items()))
    assert answers[0.25].error == "ValueError: 0.25"
    assert "uses one at most" in answers[2].error
