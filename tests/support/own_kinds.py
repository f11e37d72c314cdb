"""Policies and participants of a user's own, for analysis to examine."""

import numpy as np

import gridbid


class FixedMarkup(gridbid.Policy):
    MARKUPS = True

    class Settings(gridbid.Settings):
        markup: float = 0.5

    def quote(self, view):
        return gridbid.Quote(np.full(view.state.shape, self.settings.markup))


class Peaker(gridbid.LearningParticipant):
    """50 MW at a cost of 50."""

    def costs(self, call):
        return 50.0, 50.0

    def settle(self, award):
        super().settle(award)
        if award.market == "em":
            self.ledger.energy("made", award.own["award_mw"], award.window.hours)
            self.ledger.cash("fuel", -50.0 * award.own["award_mw"], award.window.hours)


class KnowsItsGains(gridbid.Participant):
    """It never bids, and says that it could gain 7 an hour."""

    def bid(self, call):
        return None

    @classmethod
    def best_response_gains(cls, result, group):
        profit = np.zeros((len(result.names(group)), result.summary["replicas"], 2))
        return dict.fromkeys(("energy", "all"), (profit, profit + 7))


class RisingMarkup(FixedMarkup):
    def quote(self, view):
        return gridbid.Quote(np.full(view.state.shape, view.day / 1000))
