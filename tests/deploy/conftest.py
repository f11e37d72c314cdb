import logging

import boto3
import pytest
from moto.server import ThreadedMotoServer

CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_EC2_METADATA_DISABLED": "true",
}


class Bucket:
    """A stand-in for S3, on loopback."""

    environment = CREDENTIALS

    def __init__(self, port):
        self.port = port
        self.client = boto3.client("s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{port}")
        self.client.create_bucket(Bucket="results")

    def url(self, prefix):
        return f"s3://results/{prefix}?endpoint_override=127.0.0.1:{self.port}&scheme=http&region=us-east-1"

    def names(self, prefix):
        listed = self.client.list_objects_v2(Bucket="results", Prefix=f"{prefix}/").get("Contents", [])
        return {each["Key"].removeprefix(f"{prefix}/") for each in listed if not each["Key"].endswith("/")}

    def read(self, key):
        return self.client.get_object(Bucket="results", Key=key)["Body"].read()


@pytest.fixture
def bucket(monkeypatch):
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield Bucket(server.get_host_and_port()[1])
    server.stop()
