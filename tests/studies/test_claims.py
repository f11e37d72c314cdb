import json
import math

import pytest

from gridbid.analysis.intervals import Estimate, exact, mean
from gridbid.studies.framework.claims import (
    Alternative,
    Claim,
    about,
    above,
    at_least,
    at_most,
    below,
    between,
    near,
    stated,
    unbeaten,
)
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
    assert "| a \\| b \\<i> | - | 3 | within 10% of 3 | 3 | reproduced | calibrated |" in text


UP, DOWN, EITHER = Estimate(2, 1, 3), Estimate(-2, -3, -1), Estimate(1, -1, 3)


@pytest.mark.parametrize(
    ("measured", "given", "basis", "verdict"),
    [
        (UP, {"control": Alternative("random", DOWN)}, "tested", "holds"),
        (UP, {"control": Alternative("random", EITHER)}, "tested", "holds"),
        (UP, {"control": Alternative("random", UP)}, "by construction", "holds"),
        (DOWN, {"control": Alternative("random", UP)}, "tested", "fails"),
        (UP, {"identity": True}, "by construction", "holds"),
        (UP, {"calibration": True}, "calibrated", "holds"),
        (DOWN, {"calibration": True}, "calibrated", "unclear"),
        (DOWN, {"other_readings": [Alternative("other", DOWN)]}, "tested", "fails"),
        (DOWN, {"other_readings": [Alternative("other", EITHER)]}, "depends on reading", "unclear"),
        (UP, {"other_readings": [Alternative("other", DOWN)]}, "depends on reading", "unclear"),
        (DOWN, {"untested": unbeaten("Q", {"random": UP})}, "tested", "fails"),
        (DOWN, {"untested": unbeaten("Q", {"random": UP, "truthful": EITHER})}, "not tested", "unclear"),
        (UP, {"untested": unbeaten("Q", {"random": DOWN})}, "not tested", "unclear"),
    ],
)
def test_only_a_tested_claim_can_fail(measured, given, basis, verdict):
    record = Claim("It rises", "rises", measured, above(0), **given).record()
    assert (record["basis"], record["verdict"]) == (basis, verdict)


def test_a_miss_in_the_recommended_model_is_not_held_against_the_paper():
    text = markdown([Claim("It rises", "rises", UP, above(0), recommended=DOWN)], [], "gridbid study x", [])
    assert "| reproduced | tested | -2 [-3, -1], misses the condition |" in text


@pytest.mark.parametrize(
    ("criterion", "ends"),
    [
        (stated("67.3"), (67.25, 67.35)),
        (stated("1,504"), (1503.5, 1504.5)),
        (stated("-0.50"), (-0.505, -0.495)),
        (about(18), (16.2, 19.8)),
        (about(20.0), (15, 25)),
        (about(-0.3), (-0.35, -0.25)),
    ],
)
def test_a_tolerance_follows_from_how_the_figure_is_stated(criterion, ends):
    assert (criterion.low, criterion.high) == ends


def test_a_page_shows_both_readings_the_control_and_why_a_claim_is_not_tested():
    two = {"reading": "as printed", "other_readings": [Alternative("mended", DOWN)]}
    claims = [
        Claim("A", 1, UP, above(0), control=Alternative("random", EITHER), **two),
        Claim("B", 1, DOWN, above(0), untested=unbeaten("Q", {"random": EITHER})),
        Claim("C", 1, DOWN, above(0)),
    ]
    text = markdown(claims, [], "gridbid study x", [])
    assert (
        "| as printed: 2 [1, 3]; mended: -2 [-3, -1] | random: 1 [-1, 3] | unclear | depends on reading |"
        in text
    )
    assert "**B.** Q does not beat random (lead 1 [-1, 3])." in text
    assert "| not reproduced on our inputs | tested |" in text
    record = claims[0].record()
    assert [each["verdict"] for each in record["readings"]] == ["holds", "fails"]
    assert record["control"] == {"name": "random", "measured": 1, "interval": [-1, 3], "verdict": "unclear"}
