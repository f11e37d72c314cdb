"""The loop with 500 replicas or 500 bidders, where arrays outweigh messages."""

from benchmarks.harness import Row
from benchmarks.loop import assume_periods_a_second, beside_assume, rate
from gridbid.actors.runtime.cluster import ray_session

_DAYS = 400


def measure() -> list[Row]:
    rate("auctions", "inline", 1, 2)  # compiles
    theirs, inline = 500 * assume_periods_a_second(500), rate("auctions", "inline", 500, _DAYS)

    def bidders(placement: str) -> Row:
        ours = rate("bids", placement, 1, 1000, {"bidders": 500})
        return Row(
            f"500 learning alliances, {placement}, 1 replica",
            "bids/s",
            ours,
            "ASSUME, 500 units",
            theirs,
            150,
        )

    alone = bidders("inline")
    with ray_session():
        actors, sharded = (
            rate("auctions", "actors", 500, _DAYS),
            rate("auctions", "packed", 500, _DAYS, {"shards": 2}),
        )
        return [
            beside_assume("actors, 500 replicas", actors, 200),
            Row("The same", "auctions/s", actors, "our inline loop", inline, 1),
            Row("The same, packed in two shards", "auctions/s", sharded, "our inline loop", inline, 1),
            alone,
            bidders("packed"),
        ]
