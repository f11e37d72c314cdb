"""One of the three clearing servers. It holds shares and seeds, and nothing that a checkpoint keeps."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from gridbid.actors.runtime.tap import Entry, Tap
from gridbid.core.errors import ActorLostError
from gridbid.core.records import Block
from gridbid.core.state import Stateful
from gridbid.market.messages import Bid, Message, Step
from gridbid.market.privacy.masking.primitives import KeyPair, as_array
from gridbid.market.privacy.mpc.channel import Channel, Ring
from gridbid.market.privacy.mpc.jobs import Jobs
from gridbid.market.privacy.mpc.protocols.shares import Rounds
from gridbid.market.privacy.mpc.seeds import check_server_keys
from gridbid.market.privacy.settings import SERVERS


@dataclass
class _Session:
    jobs: Jobs
    ring: Ring | None
    channel: Channel | None = None
    running: tuple[Step, Rounds[Bid]] | None = None


class ClearingServer(Stateful):
    """Answers four steps, for each market apart: `open`, `meet`, `job`, and `round` until the job is done."""

    def __init__(self, index: int, tap: Tap | None = None, own_host: Callable[[], str] | None = None):
        """With `own_host`, the servers run at once and reach each other there, and no round is relayed."""
        self.index, self.tap, self._own_host = index, tap, own_host
        self.keys = KeyPair()
        self.pinned: Collection[bytes] = ()  # all three public keys, for a server outside the run
        self._sessions: dict[str, _Session] = {}

    def deliver(self, messages: Sequence[Message]) -> Bid:
        answer: Bid = {}
        try:
            for message in messages:
                answer = self._answer(message) if isinstance(message, Step) else {}
        except (OSError, EOFError) as error:
            self._sessions.clear()  # closes its sockets, so that the third server stops waiting too
            raise ActorLostError(f"a clearing server was lost ({type(error).__name__})") from None
        return {name: values[None] for name, values in answer.items()}

    def collect(self) -> list[Block]:
        return []

    def transcript(self) -> list[Entry]:
        return self.tap.drain() if self.tap else []

    def _answer(self, step: Step) -> Bid:
        name, public = step.public["step"], step.public
        if name == "open":
            ring = Ring(self.index, self._own_host()) if self._own_host else None
            session = self._sessions[step.market] = _Session(Jobs(self.index, self.keys), ring)
            return session.jobs.greeting() | {"address": as_array(ring.address.encode() if ring else b"")}
        if step.market not in self._sessions:
            raise ActorLostError("a clearing server was started again")
        session = self._sessions[step.market]
        if name == "meet":
            check_server_keys(public, self.pinned)
            session.channel = session.jobs.meet(public)
            if session.ring:
                session.ring.connect(public["previous"])
            return {}
        if name == "job":
            session.running = step, session.jobs.run(public)
        return self._advance(session, public.get("heard"))

    def _advance(self, session: _Session, sealed: object) -> Bid:
        assert session.running is not None and session.channel is not None
        (job, rounds), channel = session.running, session.channel
        try:
            sent = next(rounds) if sealed is None else rounds.send(channel.unseal(memoryview(sealed)))  # type: ignore[arg-type]
            while session.ring:
                sent = rounds.send(channel.unseal(session.ring.pass_on(channel.seal(sent))))
            return {"round": as_array(channel.seal(sent))}
        except StopIteration as stop:
            if self.tap and self.tap.wants(job.window.day):
                self._keep_view(self.tap, job, session.jobs)
            session.running = None
            session.jobs.finish(job.public)
            return stop.value

    def _keep_view(self, tap: Tap, job: Step, jobs: Jobs) -> None:
        """For the audit: its share of every upload, and all that was opened to it.

        The three servers' shares add up to a bid. The third's is the upload, which the operator carries too.
        """
        view = {f"opened_{at}": values for at, values in enumerate(jobs.server.opened)}
        if "upload" in job.public:
            view["share"] = jobs.uploads.third(slice(None))
        name, told = SERVERS[self.index], {"step": "view", "job": job.public["job"]}
        tap.hear({name: Step(job.market, job.product, job.window, told)}, {name: view})
