import gzip
import re
import shlex
from importlib.metadata import version
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import typer
import yaml
from botocore.session import Session
from botocore.validate import ParamValidator
from dockerfile_parse import DockerfileParser
from ray.autoscaler._private.util import prepare_config, validate_config

from gridbid.cli import build_app

ROOT = Path(__file__).parents[2]


def load(name):
    return yaml.safe_load((ROOT / name).read_text())


def parse(command):
    _, name, *words = shlex.split(command)
    return typer.main.get_command(build_app()).commands[name].make_context(name, words).params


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


def test_every_node_type_names_an_image_since_rays_default_is_too_old_for_torch():
    images = {
        node["node_config"]["ImageId"] for node in load("cluster.yaml")["available_node_types"].values()
    }
    assert len(images) == 1 and "ubuntu-24.04" in images.pop()


def test_the_manuals_ray_exec_joins_the_cluster_and_starts_no_ray_of_its_own():
    (command,) = re.findall(r"^\$ ray exec cluster.yaml '(.*)'", (ROOT / "docs/cluster.md").read_text(), re.M)
    assert parse(command)["address"] == "auto"


def strict(schema):
    """Refuses unknown fields, as kubectl does."""
    if not isinstance(schema, dict):
        return schema
    closed = (
        {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    )
    return closed | {key: strict(value) for key, value in schema.items()}


@pytest.mark.slow
def test_the_ray_job_fits_kuberays_schema(real_data):
    if not (file := real_data / "kuberay/ray.io_rayjobs.yaml.gz").exists():
        pytest.skip(f"no {file}: see docs/data.md")
    definition = yaml.load(gzip.decompress(file.read_bytes()), yaml.CSafeLoader)["spec"]
    job = load("deploy/rayjob.yaml")
    versions = {f"{definition['group']}/{each['name']}": each["schema"] for each in definition["versions"]}
    validator = jsonschema.Draft4Validator(strict(versions[job["apiVersion"]]["openAPIV3Schema"]))
    assert job["kind"] == definition["names"]["kind"]
    validator.validate(job)
    for wrong in ({"mode": "tokens"}, {"modes": "token"}):
        job["spec"]["rayClusterSpec"]["authOptions"] = wrong
        assert not validator.is_valid(job)


def test_the_ray_job_has_a_token_valid_pods_and_a_valid_command():
    job = load("deploy/rayjob.yaml")["spec"]
    cluster = job["rayClusterSpec"]
    head, workers = cluster["headGroupSpec"], cluster["workerGroupSpecs"]
    assert cluster["authOptions"] == {"mode": "token"} and head["serviceType"] == "ClusterIP"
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
