"""The operator's end of the clearing servers that run as processes of their own."""

import json
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import grpc
from grpc import StatusCode

from gridbid.core.errors import ActorLostError, GridbidError, InputError
from gridbid.core.records import Block
from gridbid.core.state import Stateful
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.client import open_channel
from gridbid.gateway.gateway_pb2_grpc import ClearingStub
from gridbid.gateway.listener import File
from gridbid.gateway.wire import from_array, in_chunks, to_notice
from gridbid.market.messages import Bid, Message, Step
from gridbid.market.privacy.settings import SERVERS
from gridbid.simulation.scenario.plan import RunPlan

_FLAG, _PAUSE_S = "--clearing-server", 0.2
_REFUSALS = (StatusCode.FAILED_PRECONDITION, StatusCode.INVALID_ARGUMENT, StatusCode.RESOURCE_EXHAUSTED)


class RemoteServer(Stateful):
    """Stands where a ClearingServer would. It lasts as long as its stream, and stores nothing."""

    def __init__(self, access: Path, ca: File):
        self.access, (self.address, tls, token) = access, _read_access(access)
        if ca is not None and not tls:
            raise InputError(
                "this server has no TLS", access, hint="Give it --cert, or leave out --clearing-ca."
            )
        self.patience_s: float | None = None
        self._channel = open_channel(self.address, ca, tls)
        self._outbox: SimpleQueue[pb.Chunk | None] = SimpleQueue()
        self._stream = ClearingStub(self._channel).Clear(
            iter(self._outbox.get, None), metadata=[("authorization", f"Bearer {token}")]
        )
        self._reader = ThreadPoolExecutor(1)  # so that a server which froze is given up

    def greet(self, index: int) -> None:
        self._ask(pb.Greeting(index=index))
        self.public_keys: Sequence[bytes] = pb.Greeting.FromString(self._reply()).public_keys

    def send(self, messages: Sequence[Message]) -> None:
        self._ask(pb.Steps(steps=[to_notice(each) for each in messages if isinstance(each, Step)]))

    def deliver(self, _: Sequence[Message]) -> Bid:
        """The answer to what `send` has sent."""
        return {
            name: from_array(each, name) for name, each in pb.Results.FromString(self._reply()).arrays.items()
        }

    def collect(self) -> list[Block]:
        return []

    def close(self) -> None:
        self._outbox.put(None)
        self._channel.close()
        self._reader.shutdown()

    def _ask(self, whole: Any) -> None:
        for chunk in in_chunks(whole):
            self._outbox.put(chunk)
        self._reading = self._reader.submit(self._read)

    def _read(self) -> bytes:
        parts = []
        for chunk in self._stream:
            parts.append(chunk.content)
            if chunk.last:
                return b"".join(parts)
        raise ActorLostError(f"the clearing server at {self.address} hung up")

    def _reply(self) -> bytes:
        server = f"the clearing server at {self.address}"
        try:
            return self._reading.result(self.patience_s)
        except TimeoutError:
            raise ActorLostError(f"{server} gave no answer for {self.patience_s:g} seconds") from None
        except grpc.RpcError as error:
            if error.code() == StatusCode.UNAUTHENTICATED:
                hint = "Ask its owner for the file again."
                raise InputError(f"{server} does not take this token", self.access, hint=hint) from None
            if error.code() in _REFUSALS:
                raise GridbidError(f"{server} refused a step: {error.details()}") from None
            raise ActorLostError(f"{server} is out of reach ({error.details()})") from None


class RemoteServers:
    """The three that a served run was given, or none. Making one checks them against the plan."""

    def __init__(self, plan: RunPlan, files: Sequence[Any], ca: File, wait_s: float):
        self.files, self.ca, self.wait_s = [Path(file) for file in files], ca, wait_s
        privacy = plan.scenario.privacy
        if ca is not None and not files:
            raise InputError("it has no server to check", place="--clearing-ca", hint=f"Add {_FLAG}.")
        if files and privacy.mode != "mpc":
            hint = f'Set it to "mpc", or leave out {_FLAG}.'
            raise InputError("only mpc has clearing servers", plan.origin, "privacy.mode", hint)
        if files and len(files) != len(SERVERS):
            hint = "Give it once for each, with that server's access.json."
            raise InputError(f"there are three servers, not {len(files)}", place=_FLAG, hint=hint)
        if files and privacy.transcript:
            hint = f"Set it to false, or leave out {_FLAG}."
            raise InputError(
                "an outside server tells nobody what it saw", plan.origin, "privacy.transcript", hint
            )
        for file in self.files:
            _read_access(file)

    def check(self) -> None:
        """Before anything is written, so that a wrong address, token or key costs no results."""
        try:
            with self.connected():
                pass
        except ActorLostError as error:
            hint = "Start it, and name its certificate with --clearing-ca if it is self-signed."
            raise InputError(str(error), place=_FLAG, hint=hint) from None

    @contextmanager
    def connected(self) -> Iterator[list[RemoteServer]]:
        with ExitStack() as stack:
            servers = [stack.enter_context(closing(self._reach(index))) for index in range(len(self.files))]
            own = sorted(server.public_keys[0] for server in servers)
            for server in servers:
                if sorted(server.public_keys) != own:
                    hint = "Name three different servers, each started with the other two's keys as --peer."
                    raise InputError(
                        "this server has pinned other keys than those of the other two",
                        server.access,
                        hint=hint,
                    )
            yield servers

    def _reach(self, index: int) -> RemoteServer:
        """It reads the file at each try, since a server that is started again may take another port."""
        until = time.monotonic() + self.wait_s
        while True:
            server = RemoteServer(self.files[index], self.ca)
            try:
                server.patience_s = self.wait_s
                server.greet(index)
                return server
            except BaseException as error:
                server.close()
                if not isinstance(error, ActorLostError) or time.monotonic() > until:
                    raise
            time.sleep(_PAUSE_S)


def _read_access(file: Path) -> tuple[str, bool, str]:
    problem = "this is not a clearing server's access.json"
    with suppress(ValueError, KeyError, TypeError):
        try:
            held = json.loads(file.read_bytes())
            return str(held["address"]), bool(held["tls"]), bytes.fromhex(held["token"]).hex()
        except OSError as error:
            problem = f"it cannot be read ({error.strerror})"
    raise InputError(problem, file, hint="`gridbid clearing-server` writes one once it listens.")
