import json
import math

import pytest

from gridbid.analysis.intervals import Estimate, exact, mean
from gridbid.studies.framework.claims import Claim, above, at_least, at_most, below, between, near
from gridbid.studies.framework.page import markdown


@pytest.mark.parametrize(
    ("criterion", "estimate", "verdict"),
    [
        (above(0), Estimate(2, 1, 3), "holds"),
        (above(0), Estimate(2, -1, 5), "unclear"),
        (above(0), Estimate(-2, -3, -1), "fails"),
        (above(0), exact(0), "fails"),
        (below(0), exact(0), "fails"),
        (at_least(0), exact(0), "holds"),
        (at_most(5), Estimate(9, 6, math.inf), "fails"),
        (between(1, 2), Estimate(1.5, 0, 3), "unclear"),
        (near(-40, 0.1), Estimate(-40, -44, -36), "holds"),
        (near(40, 0.1), Estimate(50, 45, 55), "fails"),
        (above(0), mean([100.0]), "unclear"),
        (above(0), exact(math.nan), "unclear"),
    ],
)
def test_the_verdict_follows_from_the_interval(criterion, estimate, verdict):
    assert Claim("It is so", 1, estimate, criterion).verdict == verdict


def test_the_recommended_figure_has_its_own_verdict_and_leaves_the_papers_alone():
    record = Claim("It rises", "rises", mean([-1.0]), above(0), recommended=Estimate(2, 1, 3)).record()
    assert (record["verdict"], record["interval"]) == ("unclear", [None, None])
    assert record["recommended"] == {"measured": 2, "interval": [1, 3], "verdict": "holds"}
    json.dumps(record, allow_nan=False)


def test_markdown_keeps_a_claim_in_its_cell():
    text = markdown(
        [Claim("a | b\n<i>", 3, exact(3), near(3, 0.1), calibration=True)], [], "gridbid study x", []
    )
    assert "| a \\| b \\<i> | - | 3 | within 10% of 3 | 3, calibration | holds |" in text
