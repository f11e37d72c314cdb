"""Each thing that a bidder can do wrong gets its status code, and the market goes on."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import grpc
import numpy as np
import pytest
from google.protobuf import descriptor_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from served import PATIENCE_S, Raw, Served, in_thread, offer, self_signed, status, trio

from gridbid import GridbidError, InputError, RunWarning
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway import server, wire
from gridbid.gateway.client import Client
from gridbid.gateway.mailbox import Allowance, Mailbox
from gridbid.gateway.serving import serve
from gridbid.simulation.results.result import open_run
from gridbid.simulation.running.driver import run

ROOT = Path(__file__).parents[2]


@pytest.fixture
def paused(tmp_path):
    """A market that waits for seat A's first bid. Afterwards it must finish as if nothing had happened."""
    served = Served(trio(), tmp_path / "run", "A")
    raw = Raw(served, served.tokens["A"])
    yield served, raw, raw.until().sequence
    served.play("A", lambda call: offer())
    result = served.result()
    assert result.summary["seats"]["A"]["missed"] == result.summary["rejected_bids"] == 0
    assert set(result.prices.price) == {20}
    assert set(result.profits.query("name == 'A'").profit) == {4 * 20 * 24}


def test_a_wrong_token_opens_nothing(paused):
    served, _, sequence = paused
    for token in ("", "guess", served.tokens["A"][:-1], served.tokens["A"] + "0"):
        stranger = Raw(served, token)
        assert status(stranger.next) == status(stranger.submit, sequence, offer(0)) == "UNAUTHENTICATED"
    with pytest.raises(wire.RefusedError, match="UNAUTHENTICATED"):
        Client(served.address, "guess")


def test_invalid_bids_are_refused_and_the_call_stays_open(paused):
    _, raw, sequence = paused
    for bid in (
        offer(np.nan),
        offer(np.nan, mw=0),
        offer(mw=np.nan),
        offer(mw=np.inf),
        offer(mw=1e300),
        offer(301),
        offer(shape=(1, 23, 1)),
        offer(shape=(2, 24, 1)),
        offer(shape=(1, 24)),
        offer(shape=()),
        offer(shape=(1, 24, 0)),
        offer(shape=(1, 24, 65)),
        offer(slope=np.zeros((1, 24, 2))),
        offer(slope=-np.ones((1, 24, 1))),
        offer(ramp_mw=np.array([np.nan])),
        offer(colour=np.zeros(1)),
        {"price": np.zeros((1, 24, 1))},
        offer() | {"price": pb.Array(shape=[1, 24, 1], values=[1])},
        offer() | {"price": pb.Array(shape=[2**32 - 1] * 4 + [0])},
        offer() | {"price": pb.Array(shape=[1] * 100, values=[1])},
    ):
        assert status(raw.submit, sequence, bid) == "INVALID_ARGUMENT"
    assert (
        status(raw.submit, sequence + 1, offer()) == status(raw.submit, sequence - 1, offer()) == "NOT_FOUND"
    )
    assert status(raw.next, after=sequence + 1) == "OUT_OF_RANGE"


def test_a_bid_sent_twice_counts_once(paused):
    _, raw, sequence = paused
    assert not raw.submit(sequence, offer()).duplicate
    assert raw.submit(sequence, offer()).duplicate
    raw.until()
    assert raw.submit(sequence, offer()).duplicate
    assert status(raw.submit, sequence, offer(299)) == "ALREADY_EXISTS"


def test_an_oversized_message_is_refused(paused):
    _, raw, sequence = paused
    bid = {"price": np.ones(wire.MESSAGE_BYTES // 8 + 1)}
    assert status(raw.submit, sequence, bid) == "RESOURCE_EXHAUSTED"


def test_too_many_requests_are_refused_for_a_while(paused, monkeypatch):
    served, raw, sequence = paused
    with monkeypatch.context() as patch:
        patch.setattr(Allowance, "A_SECOND", 0.0)  # so that a slow machine reaches the limit too
        stranger = Raw(served, "guess")
        codes = [status(stranger.next) for _ in range(201)]
        assert codes == ["UNAUTHENTICATED"] * 200 + ["RESOURCE_EXHAUSTED"]
        assert raw.next()  # a stranger uses up nothing of the seat's
        assert status(lambda: [raw.next() for _ in range(201)]) == "RESOURCE_EXHAUSTED"
        assert status(raw.submit, sequence, offer(299)) == "RESOURCE_EXHAUSTED"


def test_a_seat_cannot_keep_many_requests_waiting(paused, monkeypatch):
    _, raw, sequence = paused
    monkeypatch.setattr(server, "_LONGEST_POLL_S", PATIENCE_S)
    request = pb.NextRequest(after=sequence, wait_seconds=PATIENCE_S)
    waiting = [raw.stub.Next.future(request, **raw.options) for _ in range(server.MOST_POLLS + 1)]
    while not (done := [each for each in waiting if each.done()]):
        time.sleep(0.01)
    assert [each.code().name for each in done] == ["RESOURCE_EXHAUSTED"]
    raw.submit(sequence, offer())
    assert all(each.result().events for each in waiting if each not in done)


def test_health_and_reflection_need_no_token(paused):
    _, raw, _ = paused
    for service in ("", "gridbid.v1.Gateway"):
        answer = health_pb2_grpc.HealthStub(raw.channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == health_pb2.HealthCheckResponse.SERVING
    reflected = ProtoReflectionDescriptorDatabase(raw.channel)
    assert {"gridbid.v1.Gateway", "grpc.health.v1.Health"} <= set(reflected.get_services())
    methods = reflected.FindFileContainingSymbol("gridbid.v1.Gateway").service[0].method
    assert [method.name for method in methods] == ["Describe", "Next", "Submit", "HandIn", "Respond"]


def test_a_token_opens_one_seat_and_shows_its_awards_alone(tmp_path):
    served = Served(trio(days=1), tmp_path / "run", "A", "B")
    a, b = (Raw(served, served.tokens[seat]) for seat in "AB")
    b.next()
    ours, theirs = a.until().sequence, b.until().sequence  # both calls are open at once
    for other in ("B", "C", "nobody"):
        assert status(a.next, seat=other) == status(a.submit, theirs, offer(), other) == "PERMISSION_DENIED"
    assert status(a.stub.Describe, pb.DescribeRequest(seat="B"), **a.options) == "PERMISSION_DENIED"
    a.submit(ours, offer(11.5, 2.25), "A")
    b.submit(theirs, offer(17.5, 3.125))
    award = a.until("award").award
    assert award.own["award_mw"] == wire.to_array(np.full((1, 24), 2.25))
    heard = b"".join(event.SerializeToString() for event in a.next())
    secrets = [np.float64(value).tobytes() in heard for value in (2.25, 17.5, 3.125, 7 - 2.25 - 3.125)]
    assert secrets == [True, False, False, False]
    for playing in [in_thread(served.play, seat, None) for seat in "AB"]:
        playing.result(PATIENCE_S)
    assert set(served.result().prices.price) == {35}


def test_a_late_bidder_gets_the_default_and_can_reconnect(tmp_path, monkeypatch):
    answer_to = Mailbox.answer_to

    def patient_afterwards(mailbox, posted):
        """Only the call that is meant to be missed has the short deadline."""
        mailbox.seat.deadline_seconds = PATIENCE_S
        return answer_to(mailbox, posted)

    monkeypatch.setattr(Mailbox, "answer_to", patient_afterwards)
    with pytest.warns(RunWarning, match="seat 'A' missed 1 calls"):
        served = Served(trio(), tmp_path / "run", "A", deadline_seconds=0.05)
        raw = Raw(served, served.tokens["A"])
        first = raw.until().sequence
        raw.until("award")
        assert status(raw.submit, first, offer()) == "DEADLINE_EXCEEDED"
        raw.channel.close()
        served.play("A", lambda call: offer())
        result = served.result()
    assert result.prices.groupby("day").price.mean().tolist() == [35, 20, 20]
    assert result.private("sellers", "missed")[["day", "name", "market"]].values.tolist() == [[0, "A", "em"]]


def test_an_absent_bidder_is_not_waited_for(tmp_path):
    with pytest.warns(RunWarning, match="missed 50 calls"):
        result = serve(trio(days=50), tmp_path / "run", port=0, wait_seconds=0.05, deadline_seconds=1e5)
    assert set(result.prices.price) == {35}
    assert max(result.summary["balance"].values()) < 1e-12


def test_a_bidder_that_vanishes_is_waited_for_no_longer_than_asked(tmp_path, monkeypatch):
    answer_to = Mailbox.answer_to

    def hasty_afterwards(mailbox, posted):
        """The short wait begins only once the one bid is in."""
        answer, mailbox.wait_s = answer_to(mailbox, posted), 0.05
        return answer

    monkeypatch.setattr(Mailbox, "answer_to", hasty_afterwards)
    with pytest.warns(RunWarning, match="missed 2 calls"):
        served = Served(trio(), tmp_path / "run", "A", deadline_seconds=1e5)
        raw = Raw(served, served.tokens["A"])
        raw.submit(raw.until().sequence, offer())
        assert served.result().prices.groupby("day").price.mean().tolist() == [20, 35, 35]


def test_a_seats_optional_terms_do_not_touch_its_neighbours(tmp_path):
    scenario = trio()
    scenario["markets"]["em"]["demand_mw"] = [5, 7] * 12
    served = Served(scenario, tmp_path / "run", "A")
    served.play("A", lambda call: offer(shape=(1, 24, 2), mw=2, ramp_mw=[9], slope=np.zeros((1, 24, 2))))
    assert served.result().private("sellers", "bids").query("name == 'B'").award_mw.sum() == 3 * 12 * (1 + 3)
    assert set(served.result().prices.price) == {20}


def test_tokens_are_private_and_stay_out_of_the_results(tmp_path):
    served = Served(trio(), tmp_path / "run", "A", "B")
    assert served.token_file.stat().st_mode & 0o777 == 0o600
    assert served.address.startswith("127.0.0.1:") and len(set(served.tokens.values())) == 2
    playing = [in_thread(served.play, seat, lambda call: offer()) for seat in "AB"]
    files = [file for file in served.result().folder.rglob("*") if file.is_file()]
    assert not any(token.encode() in file.read_bytes() for file in files for token in served.tokens.values())
    assert not served.token_file.exists() and not any(each.result(PATIENCE_S) for each in playing)


@pytest.fixture
def pair(tmp_path):
    return self_signed(tmp_path)


def test_tls(tmp_path, pair):
    served = Served(trio(), tmp_path / "run", "A", **pair)
    assert json.loads(served.token_file.read_text())["tls"]
    for options in ({}, {"tls": True}):  # in the clear, and without trust in this certificate
        with pytest.raises(GridbidError, match="no answer"):
            served.client("A", patience_seconds=0, **options)
    served.play("A", lambda call: offer(), ca=pair["cert"])
    assert set(served.result().prices.price) == {20}


def test_other_addresses_need_tls_and_are_refused_before_any_bind(tmp_path, pair, monkeypatch):
    monkeypatch.setattr(grpc.aio, "server", lambda **_: pytest.fail("a server was made"))
    for host in ("0.0.0.0", "::", "", "market.invalid"):
        with pytest.raises(InputError, match="not loopback"):
            serve(trio(), tmp_path / "run", host=host)
    with pytest.raises(InputError, match="both --cert and --key"):
        serve(trio(), tmp_path / "run", cert=pair["cert"])
    for key in (pair["cert"], tmp_path / "none.pem"):
        with pytest.raises(InputError, match="cannot be used for TLS"):
            serve(trio(), tmp_path / "run", cert=pair["cert"], key=key)
    assert not (tmp_path / "run").exists()


def test_a_port_in_use_is_refused_before_anything_is_overwritten(tmp_path):
    earlier = run(trio(), tmp_path / "run")
    with (
        socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken,
        pytest.raises(InputError, match="cannot listen"),
    ):
        serve(trio(), tmp_path / "run", port=taken.getsockname()[1], overwrite=True)
    assert len(open_run(earlier.folder).profits) == 9 and list(tmp_path.iterdir()) == [earlier.folder]


def test_the_generated_code_is_current(tmp_path):
    """By meaning and not by text, which changes with the compiler's version."""
    command = [
        "-Isrc",
        f"--descriptor_set_out={tmp_path / 'set'}",
        "src/gridbid/gateway/gateway.proto",
    ]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *command], cwd=ROOT, check=True)
    compiled = descriptor_pb2.FileDescriptorSet.FromString((tmp_path / "set").read_bytes()).file[0]
    messages = list(compiled.message_type)
    while messages:
        message = messages.pop()
        messages += message.nested_type
        for field in message.field:
            field.ClearField("json_name")
    assert compiled == descriptor_pb2.FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    stubs = (ROOT / "gateway/gateway_pb2_grpc.py").read_text()
    assert all(f"/gridbid.v1.Gateway/{method.name}'" in stubs for method in compiled.service[0].method)
