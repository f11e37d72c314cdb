"""What one alliance costs the operator in a day: `python -m benchmarks.fan_in`."""

import pickle
import time
from typing import Any

from gridbid.actors.runtime.transport import Local
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.running.placement import inline_layout
from gridbid.simulation.scenario.check import make_plan

BIDDERS, DAYS = 2000, 20


class Meter(Local):
    """Counts the bytes that the router sends and gets, and the time that it waits."""

    sent = received = largest = 0
    waited_s = 0.0

    def finish(self, ticket: Any, patience_s: float | None = None) -> list[Any]:
        if ticket and ticket[0][1] != "deliver":
            return super().finish(ticket)
        started = time.process_time()
        answers = super().finish(ticket)
        self.waited_s += time.process_time() - started
        down, up = (len(pickle.dumps(each, pickle.HIGHEST_PROTOCOL)) for each in (ticket, answers))
        self.sent, self.received, self.largest = (
            self.sent + down,
            self.received + up,
            max(self.largest, down, up),
        )
        return answers


def main() -> None:
    plan, meter = make_plan("alliances", {"bidders": BIDDERS, "replicas": 1}), Meter()
    parties = Parties(plan, inline_layout(plan), meter)
    parties.finish(parties.start(range(2)))
    meter.sent, meter.received, meter.waited_s, started = 0, 0, 0.0, time.process_time()
    parties.finish(parties.start(range(2, 2 + DAYS)))
    operator_s, each = time.process_time() - started - meter.waited_s, BIDDERS * DAYS
    state = sum(values.nbytes for _, arrays in parties.states() for values in arrays.values())
    print(
        f"For one bidder, replica and day: {meter.received / each:,.0f} bytes of bids, "
        f"{meter.sent / each:,.0f} of awards, {meter.largest / BIDDERS:,.0f} in the largest message; "
        f"{1e6 * operator_s / each:.1f} us of the operator's CPU, {1e6 * meter.waited_s / each:.1f} its own; "
        f"{state / BIDDERS / 1000:.0f} kB of state"
    )


if __name__ == "__main__":
    main()
