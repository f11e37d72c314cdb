import math

import pytest

from gridbid.studies.framework.study import Context
from gridbid.studies.lfas.study import STUDY


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the run covers")
def test_every_experiment_measures_its_claims(tmp_path):
    ctx = Context("lfas", tmp_path, {"days": 6}, quick=True)
    found = {experiment.name: experiment.function(ctx) for experiment in STUDY.experiments}
    claims = {claim.claim: claim for findings in found.values() for claim in findings.claims}
    assert all(findings.blocks for findings in found.values())
    assert all(math.isfinite(claim.measured.value) for claim in claims.values())
    assert all(each.basis == "calibrated" for each in found["returns"].claims)
    assert not any(each.calibration for each in found["life"].claims)

    falls = claims["Profit falls as enablement falls"]
    assert falls.basis == "depends on reading"
    assert dict(falls.readings)["always paid"].value == pytest.approx(0, abs=2)
    assert claims["It is about 1,435 times faster"].basis == "not tested"
    assert claims["IRR is about 18% at 90% enablement"].holds_if.text == "16.2 to 19.8"
    assert claims["IRR is 18% at 98% enablement"].holds_if.text == "rounds to 18"
    outlasts = claims["The battery outlasts the 20-year horizon"]
    assert (outlasts.verdict, outlasts.basis) == ("holds", "tested")
    expert = claims["The expert rule with LFAS earns more than energy only"]
    assert expert.control.measured.high < expert.measured.low
