import math

import pytest

from gridbid.studies.framework.study import Context
from gridbid.studies.lfas.study import STUDY


@pytest.mark.filterwarnings("ignore:the run covers")
def test_every_experiment_measures_its_claims(tmp_path):
    ctx = Context("lfas", tmp_path, {"days": 6}, quick=True)
    found = {experiment.name: experiment.function(ctx) for experiment in STUDY.experiments}
    claims = {claim.claim: claim for findings in found.values() for claim in findings.claims}
    assert all(findings.blocks for findings in found.values())
    assert all(math.isfinite(claim.measured.value) for claim in claims.values())
    assert claims["Profit falls with enablement under eq 11 as printed"].verdict == "fails"
    assert claims["The battery outlasts the 20-year horizon"].verdict == "holds"
    assert all(claim.calibration for claim in found["returns"].claims)
    assert not any(claim.calibration for claim in found["life"].claims)
