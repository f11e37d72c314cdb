import pytest

from gridbid.studies.framework.study import Context
from gridbid.studies.privacy import runs, study

pytestmark = pytest.mark.slow


def test_the_study_sets_leakage_against_welfare(tmp_path):
    cases = study._cases(Context("alliances", tmp_path, quick=True), [5], learned=False)
    sealed, masked, noisy, mpc = (cases[mode, 5] for mode in ("sealed", "masked", "noisy, epsilon 1", "mpc"))
    assert sealed.to().value == 100 > masked.to().value > noisy.to().value
    assert mpc.to() == mpc.to("public") and mpc.to("all but the victim").value < 60
    assert max(abs(masked.loss.value), abs(mpc.loss.value)) < 1e-6 and noisy.loss.value > 10
    assert len(study._blocks(cases, "random")) == 6


def test_bidders_go_on_as_if_the_sealed_run_had(tmp_path):
    def by_game(run, first_day):
        bids = run.private("alliances", "bids", filters=[("market", "==", "em"), ("day", ">=", first_day)])
        return bids.groupby(["member", "period"]).price.mean()

    ctx = Context("alliances", tmp_path, quick=True)
    unbroken = by_game(ctx.run(fidelity="recommended", days=1030, replicas=1), 1000)
    assert by_game(runs.learned(ctx, 5, study.MODES["mpc"], 0, "mpc"), 1).corr(unbroken) > 0.5
    assert abs(by_game(runs.fresh(ctx, 5, study.MODES["mpc"], 0), 1).corr(unbroken)) < 0.3
