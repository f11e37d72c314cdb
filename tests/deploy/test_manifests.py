import re
import shlex
from importlib.metadata import version
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml
from botocore.session import Session
from botocore.validate import ParamValidator
from dockerfile_parse import DockerfileParser
from ray.autoscaler._private.util import prepare_config, validate_config

from gridbid.cli import build_app
from gridbid.simulation.running import launch
from gridbid.simulation.running.machine import Resources

ROOT = Path(__file__).parents[2]


def load(name):
    return yaml.safe_load((ROOT / name).read_text())


def parse(command):
    _, name, *words = shlex.split(command)
    typer.main.get_command(build_app()).commands[name].make_context(name, words)


@pytest.mark.parametrize("name", ["cluster.yaml", "deploy/own-machines.yaml"])
def test_a_launcher_file_fits_rays_schema_and_keeps_the_dashboard_private(name):
    config = prepare_config(load(name))
    validate_config(config)
    commands = " ".join(line for key, lines in config.items() if key.endswith("_commands") for line in lines)
    assert "--dashboard-host=127.0.0.1" in commands
    assert "0.0.0.0" not in commands and "ray-wheels" not in commands


def test_node_types_fit_the_ec2_api_which_rays_schema_does_not_check():
    request = Session().get_service_model("ec2").operation_model("RunInstances").input_shape
    for node in load("cluster.yaml")["available_node_types"].values():
        report = ParamValidator().validate({"MinCount": 1, "MaxCount": 1, **node["node_config"]}, request)
        assert not report.has_errors(), report.generate_report()
        assert node["node_config"]["InstanceType"] in request.members["InstanceType"].enum


def test_the_ray_job_has_kuberays_fields_valid_pods_and_a_valid_command():
    job = load("deploy/rayjob.yaml")["spec"]
    cluster = job["rayClusterSpec"]
    head, workers = cluster["headGroupSpec"], cluster["workerGroupSpecs"]
    # The names are from KubeRay's API reference for ray.io/v1.
    assert set(job) <= {"entrypoint", "shutdownAfterJobFinishes", "backoffLimit", "rayClusterSpec"}
    assert set(cluster) <= {"rayVersion", "enableInTreeAutoscaling", "headGroupSpec", "workerGroupSpecs"}
    assert set(head) == {"serviceType", "rayStartParams", "template"} and head["serviceType"] == "ClusterIP"
    for group in workers:
        assert set(group) == {
            "groupName",
            "replicas",
            "minReplicas",
            "maxReplicas",
            "rayStartParams",
            "template",
        }
    for group in (head, *workers):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}, **group["template"]}
        kubernetes_validate.validate(pod, "1.33", strict=True)
    assert cluster["rayVersion"] == version("ray")
    parse(job["entrypoint"])


def test_the_dockerfile_parses_and_runs_a_valid_command_without_root():
    with (ROOT / "deploy/Dockerfile").open("rb") as file:
        steps = [(each["instruction"], each["value"]) for each in DockerfileParser(fileobj=file).structure]
    assert {name for name, _ in steps} == {"COMMENT", "FROM", "RUN", "COPY", "ENV", "USER", "WORKDIR", "CMD"}
    assert ("USER", "gridbid") in steps
    (warm_up,) = (value for name, value in steps if name == "RUN" and value.startswith("gridbid"))
    parse(re.sub(" &&.*", "", warm_up))


@pytest.mark.parametrize(("most", "asked"), [({"CPU": 8, "GPU": 2}, [(8, 2), (None, 0)]), (None, [])])
def test_an_autoscaler_is_asked_for_what_it_can_give_and_then_released(monkeypatch, most, asked):
    requests = []

    def request_resources(num_cpus=None, bundles=()):
        requests.append((num_cpus, len(bundles)))

    monkeypatch.setattr("ray._private.state.state.get_max_resources_from_cluster_config", lambda: most)
    monkeypatch.setattr("ray.autoscaler.sdk.request_resources", request_resources)
    monkeypatch.setattr(
        launch, "cluster_resources", lambda: Resources(8, 0, 2) if requests else Resources(2, 0)
    )
    assert launch.grown_to(16, 1.5).cpus == (8 if most else 2)
    assert requests == asked
