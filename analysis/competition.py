"""A run beside the same scenario with truthful bidders: its markup and its welfare loss."""

from dataclasses import replace

import numpy as np

from gridbid.actors.participants.two_layer.joint import JointAuction
from gridbid.analysis.equilibrium.learned import DoesNotApply
from gridbid.analysis.equilibrium.replay import DayReplay, LearnedGame, energy_market, with_learner
from gridbid.analysis.market_power import late
from gridbid.market.auction import Auction
from gridbid.policies.controls import Truthful
from gridbid.simulation.results.result import Result
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.plan import RunPlan

_MOST_DAYS, _BIDDER_DAYS = 31, 3000
_BIDS_A_DAY = 2000  # bidders x rows
_BATCHES = 8


def prices(result: Result, plan: RunPlan) -> tuple[float, float]:
    """The mean energy price of the run's last days, and of the same days had everyone bid its cost."""
    market, last = energy_market(plan), plan.clock.days
    days = min(last, _MOST_DAYS, max(1, _BIDDER_DAYS // plan.participants))
    played = result.public("daily", ["mean_price"], [("market", "=", market), *late(result, days)]).mean_price
    stepper = Stepper(with_learner(_at_cost(plan), 1, Truthful))
    stepper.reset(first_day=last - days, days=days)
    blocks = [each for each in stepper.records() if (each.table, each.market) == ("public/daily", market)]
    truthful = np.concatenate([block.columns["mean_price"].ravel() for block in blocks])
    if played.isna().all() or np.isnan(truthful).all():
        raise DoesNotApply("no energy was traded")
    return float(played.mean()), float(np.nanmean(truthful))


def _at_cost(plan: RunPlan) -> RunPlan:
    """As under `learner = "truthful"`, which some kinds know by name. No market then chooses the bids."""
    truthful = {"learner": "truthful", "trained": None}
    groups = {
        name: replace(group, listed=tuple(member.model_copy(update=truthful) for member in group.listed))
        for name, group in plan.groups.items()
        if hasattr(group.listed[0], "learner")
    }
    markets = {
        name: (kind_name, Auction if kind is JointAuction else kind, settings)
        for name, (kind_name, kind, settings) in plan.markets.items()
    }
    return replace(
        plan, groups=plan.groups | groups, markets=markets, learners={"truthful": (Truthful, None)}
    )


def supply_costs(learned_game: LearnedGame) -> tuple[float, float]:
    """The expected cost an hour of serving energy demand: by the learned policies, and by truthful bids.

    Demand does not answer to the price, so the difference is the loss of welfare. What the backstop sells
    and what goes unserved both count at the cap.
    """
    if learned_game.left_out:
        raise DoesNotApply(f"the record does not give the cost of supply of '{learned_game.left_out[0]}'")
    rows = max(1, _BIDS_A_DAY // len(learned_game.bidders))
    replicas = min(learned_game.replicas, rows)
    replay = DayReplay(learned_game, replicas, rows // replicas)

    def cost(batch: int, truthful: bool) -> float:
        replay.play(batch, truthful=truthful)
        outcome = replay.auction.last
        assert outcome is not None
        outside = (outcome.backstop_mw + outcome.unserved_mw) * replay.book.price_cap
        return sum((script.own_profit()[1].sum(0) for script in replay.energy), outside).mean()

    learned, truthful = np.mean([(cost(batch, False), cost(batch, True)) for batch in range(_BATCHES)], 0)
    return float(learned), float(truthful)
