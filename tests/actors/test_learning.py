import pytest
import small_auctions as small
from numpy.testing import assert_allclose

from gridbid.core.errors import GridbidError
from gridbid.policies.base import Policy


def test_bids_are_kept_by_day_and_by_block_and_quotes_for_the_last_days(tmp_path):
    run = small.play(
        tmp_path / "run", learner="small_auctions:ClimbsDaily", days=45, **{"record.detail_days": 2}
    )
    daily = run.private("all", "policy_bid").groupby("day").price.mean()
    assert_allclose(daily, 100 + daily.index)
    assert run.private("all", "policy_blocks").groupby("day").price.mean().to_dict() == {19: 109.5, 39: 129.5}
    assert set(run.private("all", "quotes").price) == {143, 144}


def test_the_policy_is_the_mean_of_the_last_hundred_days(tmp_path):
    run = small.play(tmp_path / "run", days=140)
    games = ["member", "replica", "period"]
    policy, blocks = run.private("all", "policy"), run.private("all", "policy_blocks")
    mean_bid = policy.assign(bid=policy.probability * (100 + 50 * policy.level)).groupby(games).bid.sum()
    assert_allclose(mean_bid, blocks.query("day >= 40").groupby(games).price.mean(), rtol=1e-5)
    assert mean_bid.std() > 5


class AnswersWrongly(Policy):
    def quote(self, view):
        return 150.0


def test_a_users_wrong_answer_names_the_policy(tmp_path, monkeypatch):
    monkeypatch.setattr(small, "AnswersWrongly", AnswersWrongly, raising=False)
    with pytest.raises(GridbidError, match=r"AnswersWrongly\.quote: it returned float"):
        small.play(tmp_path / "run", learner="small_auctions:AnswersWrongly")
