"""The three clearing servers as processes of their own, on loopback with TLS."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from private_runs import town
from served import PATIENCE_S, Meddling, Served, read_when_written, self_signed

import gridbid
from gridbid import GridbidError, InputError, RunWarning
from gridbid.core.clock import Window
from gridbid.core.errors import ActorLostError
from gridbid.gateway import mailbox
from gridbid.gateway.clearing_client import RemoteServer
from gridbid.gateway.wire import MESSAGE_BYTES
from gridbid.market.messages import Step
from gridbid.market.privacy.masking.primitives import KeyPair, as_array
from gridbid.simulation.running.driver import run

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("clearing servers"),
    pytest.mark.filterwarnings("ignore::gridbid.ResultWarning", "ignore::gridbid.InputWarning"),
]
SHARED = town() | {"placement": "inline", "privacy": {"mode": "mpc"}}
WITHOUT_RAY = "import sys; sys.modules['ray'] = None; from gridbid.cli import main; main()"
BIDDER = """
import json, sys, gridbid
scenario, keys, ca = json.loads(sys.argv[1])
server = json.load(open("run.tokens.json"))
with gridbid.Client(server["address"], server["tokens"]["secret"], ca=ca) as client:
    gridbid.host_seat(client, scenario, server_keys=keys)
"""


class Servers:
    def __init__(self, folder):
        self.tls, self.folders = self_signed(folder), [folder / name for name in "abc"]
        self.keys = [gridbid.clearing_server(each) for each in self.folders]
        self.files = [each / "access.json" for each in self.folders]
        self.options = {"clearing_servers": self.files, "clearing_ca": self.tls["cert"]}
        self.processes = [self.start(index) for index in range(3)]

    def start(self, index):
        flags = [f"--peer={key}" for key in self.keys if key != self.keys[index]]
        flags += [f"--{name}={file}" for name, file in self.tls.items()]
        command = ["clearing-server", self.folders[index], "--port=0", *flags]
        return subprocess.Popen([sys.executable, "-c", WITHOUT_RAY, *command])

    def kill(self, index):
        self.processes[index].kill()
        self.processes[index].wait()


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    three = Servers(tmp_path_factory.mktemp("servers"))
    try:
        for file, process in zip(three.files, three.processes, strict=True):
            read_when_written(file, lambda process=process: process.poll() is not None)
        yield three
    finally:
        for index in range(3):
            three.kill(index)


def carried(monkeypatch):
    """Every byte of every message to and from the seats and the servers, as it is under TLS."""
    heard = []

    def tapped(owner, name, content):
        real = getattr(owner, name)

        def tap(*arguments):
            heard.append(content(arguments, result := real(*arguments)))
            return result

        monkeypatch.setattr(owner, name, tap)

    tapped(mailbox.Mailbox, "post", lambda _, posted: posted.packed)
    tapped(mailbox.Mailbox, "accept", lambda arguments, _: arguments[3].SerializeToString())
    tapped(RemoteServer, "_ask", lambda arguments, _: arguments[1].SerializeToString())
    tapped(RemoteServer, "_reply", lambda _, reply: reply)
    return heard


def test_four_processes_give_the_inline_results_and_the_bid_crosses_no_wire(tmp_path, servers, monkeypatch):
    size_mw, price = 3.217, 23.0  # it sets the price in some periods, so its award is a secret too

    def scenario(mode, **own):
        members = [{"cost": 10}, {"name": "secret", **own}, {"cost": 35}]
        return {
            "days": 2,
            "placement": "inline",
            "privacy": {"mode": mode},
            "markets": {"em": {"price_cap": 63, "minutes": 480, "demand_mw": [2, 5.5, 9]}},
            "participants": {"sellers": {"kind": "toys:Seller", "members": members}},
        }

    def served(mode, keys, **options):
        (folder := tmp_path / mode).mkdir()
        heard.clear()
        running = Served(scenario(mode), folder / "run", "secret", **servers.tls, **options)
        told = json.dumps([scenario(mode, cost=price, capacity_mw=size_mw), keys, str(servers.tls["cert"])])
        subprocess.run([sys.executable, "-c", BIDDER, told], cwd=folder, check=True, timeout=PATIENCE_S)
        return running.result(), b"".join(heard)

    heard = carried(monkeypatch)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1] / "support"), prepend=os.pathsep)
    result, wire = served("mpc", servers.keys, **servers.options)
    inline = run(scenario("mpc", cost=price, capacity_mw=size_mw), tmp_path / "inline")
    assert result.prices.equals(inline.prices) and result.prices.price.tolist() == [10, 23, 35] * 2
    lines = ["day", "member", "cash_em", "mwh_em"]
    ours, theirs = (each.private("sellers")[lines].sort_values(lines[:2]) for each in (result, inline))
    np.testing.assert_array_equal(ours, theirs)

    per_mw = 1 / result.description["scenario"]["privacy"]["quantum_mw"]
    as_float, as_quanta = np.float64(size_mw).tobytes(), np.int64(round(size_mw * per_mw)).tobytes()
    assert as_float not in wire and as_quanta not in wire
    assert as_float in served("sealed", [])[1]  # so the search can succeed


def test_a_frozen_server_counts_as_lost(servers):
    with closing(RemoteServer(servers.files[0], servers.tls["cert"])) as server:
        server.patience_s = 0.2
        servers.processes[0].send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(ActorLostError, match="no answer"):
                server.greet(0)
        finally:
            servers.processes[0].send_signal(signal.SIGCONT)


def test_a_killed_server_is_recovered_from_the_last_checkpoint(tmp_path, servers):
    scenario, days = SHARED | {"days": 4, "checkpoint": {"every_days": 2}}, []

    def meddle(event, response):
        days.append(event.step.window.day)
        if days == [0, 1, 2, 3]:
            servers.kill(1)
            servers.processes[1] = servers.start(1)
        return response

    with pytest.warns(RunWarning, match="the clearing server at .*going on from day 2"):
        served = Served(scenario, tmp_path / "run", "town-2", **servers.options)
        with Meddling(served, "town-2", meddle) as client:
            gridbid.host_seat(client, scenario, books=True, server_keys=servers.keys)
        assert served.result().digest == run(scenario, tmp_path / "inside").digest
    assert days == [0, 1, 2, 3, 2, 3] and served.result().summary["recoveries"] == 1


def test_uploads_may_pass_the_limit_of_a_message(tmp_path, servers, monkeypatch):
    scenario, heard = (
        SHARED | town(700, minutes=60, demand_mw=100) | {"days": 1, "replicas": 1},
        carried(monkeypatch),
    )
    served = Served(scenario, tmp_path / "run", "town-2", **servers.options)
    with served.client("town-2") as client:
        gridbid.host_seat(client, scenario, server_keys=servers.keys)
    assert served.result().prices.equals(run(scenario, tmp_path / "inside").prices)
    assert max(map(len, heard)) > MESSAGE_BYTES


def test_a_server_refuses_a_swapped_key_and_a_broken_step(servers):
    def ask(server, **public):
        server.send([Step("em", "energy", Window(0, 0, 24, 60, 0), public)])
        return server.deliver([])

    def meet(keys):
        with closing(RemoteServer(servers.files[0], servers.tls["cert"])) as server:
            server.greet(0)
            nonces = ask(server, step="open")["nonces"].repeat(3, 0)
            return ask(server, step="meet", keys=np.array([as_array(key) for key in keys]), nonces=nonces)

    keys = [bytes.fromhex(key) for key in servers.keys]
    with pytest.raises(GridbidError, match="not the pinned ones"):
        meet([*keys[:2], KeyPair().public])
    with closing(RemoteServer(servers.files[0], servers.tls["cert"])) as server:
        server.greet(0)
        with pytest.raises(GridbidError, match="no step of the protocol"):
            ask(server)
    assert meet(keys) == {}


def test_wrong_servers_are_refused_before_the_run(tmp_path, servers):
    first, second, _ = servers.files
    stale = tmp_path / "stale.json"
    stale.write_text(json.dumps(json.loads(servers.files[2].read_text()) | {"token": "00" * 32}))
    for options, message in (
        ({"clearing_servers": [first, second]}, "three servers, not 2"),
        ({"clearing_servers": [first, second, first]}, "has pinned other keys"),
        ({"clearing_servers": [first, second, stale]}, "stale.json: .* does not take this token"),
        ({"clearing_servers": [first, second, servers.tls["cert"]]}, "not a clearing server's access.json"),
        ({"clearing_servers": [first, second, tmp_path / "none"]}, "cannot be read"),
        ({"clearing_servers": []}, "--clearing-ca"),
        ({"clearing_ca": None, "wait_seconds": 0.5}, "--clearing-ca if it is self-signed"),
        ({"overrides": {"privacy.mode": "masked"}}, "only mpc"),
        ({"overrides": {"privacy.transcript": True}}, r"privacy\.transcript"),
    ):
        with pytest.raises(InputError, match=message):
            gridbid.serve(SHARED, tmp_path / "run", port=0, **servers.options | options)
    assert list(tmp_path.iterdir()) == [stale]


def test_a_server_keeps_its_key_to_itself_and_checks_its_options(tmp_path):
    own, *others = (gridbid.clearing_server(tmp_path / name) for name in "abc")
    assert gridbid.clearing_server(tmp_path / "a") == own not in others
    assert {file.stat().st_mode & 0o777 for file in (tmp_path / "a").iterdir()} == {0o600}
    for peers, message in (
        (others[:1], "2 different public keys"),
        ([others[0], "abc"], "2 different public keys"),
        ([others[0], own], "own key"),
    ):
        with pytest.raises(InputError, match=message):
            gridbid.clearing_server(tmp_path / "a", peers, port=0)
    with pytest.raises(InputError, match="not loopback"):
        gridbid.clearing_server(tmp_path / "a", host="0.0.0.0")
    (tmp_path / "a/private.key").write_text("mine")
    with pytest.raises(InputError, match="holds no secret"):
        gridbid.clearing_server(tmp_path / "a")
