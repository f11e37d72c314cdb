import math

from gridbid.policies.forecasting import price_ctsgan
from gridbid.studies.framework.study import Context
from gridbid.studies.storage import cases
from gridbid.studies.storage.study import STUDY

TINY = {
    "days": 8,
    "households": 40,
    "participants.cohorts.count": 1,
    "markets.service.matching.trial_days": 1,
    "markets.service.matching.rebuild_after_days": 1,  # so that a rebuild can start within the eight days
    "markets.service.matching.rebuild_below": 1,
}
TINY |= {"training.episode_days": 2, "training.warm_up": 20, "training.hidden": [8], "training.updates": 4}


def test_every_experiment_measures_its_claims(tmp_path, monkeypatch):
    monkeypatch.setattr(cases, "QUICK", cases.Budget(2, 2))
    monkeypatch.setattr(price_ctsgan, "ITERATIONS", 2)
    ctx = Context("storage", tmp_path, TINY, seed=7, quick=True)
    found = {experiment.name: experiment.function(ctx) for experiment in STUDY.experiments}
    assert all(findings.blocks for findings in found.values())
    claims = {claim.claim: claim for name in found if name != "coefficients" for claim in found[name].claims}
    assert all(math.isfinite(claim.measured.value) for claim in claims.values())
    assert claims["Profit falls without rebuilding"].measured.value != 0
    assert claims["Profit falls without virtual storage and extraction"].measured.value != 0
    assert all(claim.control for findings in found.values() for claim in findings.claims)
    # Four updates teach nothing, and so say nothing of the paper.
    assert {(claim.basis, claim.verdict) for claim in claims.values()} == {("not tested", "unclear")}
    members = [row[1] for row in found["mutual-gain"].blocks[1].rows]
    assert members == sorted(members)
    assert members[0] < members[-1]
