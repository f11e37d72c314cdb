import json
import shutil

import pytest
from toys import town

import gridbid
from gridbid.simulation.results.object_store import local_copy
from gridbid.simulation.running.parties import Parties

OPTIONS = {"days": 6, "overrides": {"checkpoint.every_days": 2}, "report": False}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_another_machine_resumes_from_the_bucket(bucket, monkeypatch):
    start = Parties.start
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            Parties, "start", lambda parties, days: 1 / 0 if days.start == 4 else start(parties, days)
        )
        gridbid.run(town(), bucket.url("resumed"), **OPTIONS)
    shutil.rmtree("runs")
    gridbid.run(town(), bucket.url("resumed"), resume=True, **OPTIONS)
    summary = json.loads(bucket.read("resumed/run.json"))["summary"]
    assert (summary["digest"], summary["resumed_from_day"]) == (gridbid.run(town(), **OPTIONS).digest, 4)
    assert {name.partition("/")[0] for name in bucket.names("resumed")} == {
        "run.json",
        "public",
        "private",
        "checkpoints",
    }


def test_a_prefix_is_never_overwritten_unasked_nor_written_twice_at_once(bucket):
    gridbid.run(town(), bucket.url("kept"), **OPTIONS)
    bucket.client.put_object(Bucket="results", Key="kept/notes.txt", Body=b"mine")
    with pytest.raises(gridbid.InputError, match=r"^s3://results/kept: .*--overwrite"):
        gridbid.run(town(), bucket.url("kept"), **OPTIONS)
    with local_copy(bucket.url("kept")), pytest.raises(gridbid.InputError, match="another run"):
        gridbid.run(town(), bucket.url("kept"), overwrite=True, **OPTIONS)
    gridbid.run(town(), bucket.url("kept"), overwrite=True, report=False)
    assert json.loads(bucket.read("kept/run.json"))["summary"]["days"] == 3
    assert bucket.read("kept/notes.txt") == b"mine"
    assert not any("day-0000006" in name for name in bucket.names("kept"))
