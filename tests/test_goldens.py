"""A short run of each preset, in both fidelities, gives the figures in `fixtures/golden/`.

They change only where a result is corrected, and the commit then says which and why. To write one anew:
python tests/test_goldens.py alliances paper
"""

import json
import sys
import tempfile
from pathlib import Path

import pytest

import gridbid

GOLDEN = Path(__file__).parent / "fixtures" / "golden"
SMALL = {
    "alliances": {"days": 6},
    "storage": {"days": 4, "households": 80, "markets.service.matching.trial_days": 2},
    "lfas": {"days": 4},
    "two-layer": {"days": 2},
    "joint": {"days": 3},
}
RUNS = [(preset, fidelity) for preset in SMALL for fidelity in ("recommended", "paper")]


def figures(preset, fidelity, out):
    """Prices by day, the last day's by period, and each member's profit by day and ledger over the run."""
    overrides = {**SMALL[preset], "fidelity": fidelity, "replicas": 2, "placement": "inline"}
    run = gridbid.run(preset, out, overrides=overrides, report=False, progress=False)
    found, last_day = {}, run.summary["days"] - 1
    for market, rows in run.public("daily").groupby("market", observed=True):
        found[f"{market}: mean price by day"] = rows.groupby("day").mean_price.mean()
    for market, rows in run.prices.query(f"day == {last_day} and replica == 0").groupby(
        "market", observed=True
    ):
        found[f"{market}: the last day's prices"] = rows.sort_values("period").price
    for group in run.groups:
        daily = run.private(group)
        for name, rows in daily.groupby("name", observed=True):
            found[f"{group}, {name}: profit by day"] = rows.groupby("day").profit.mean()
        for line in daily.filter(regex="^(cash|mwh|sold|emissions)_"):
            found[f"{group}: {line} by member"] = daily.groupby("member")[line].sum()
    return {name: values.fillna(0).tolist() for name, values in sorted(found.items())}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gridbid.InputWarning")
@pytest.mark.parametrize(("preset", "fidelity"), RUNS)
def test_a_preset_gives_its_stored_figures(preset, fidelity, tmp_path):
    stored = json.loads((GOLDEN / f"{preset}-{fidelity}.json").read_text())
    found = figures(preset, fidelity, tmp_path)
    assert list(found) == list(stored)
    for name, values in stored.items():
        # Seven digits are stored. Another processor's rounding stays far below the sixth.
        assert found[name] == pytest.approx(values, rel=2e-6, abs=2e-6), name


if __name__ == "__main__":
    for preset, fidelity in [tuple(sys.argv[1:])] if sys.argv[1:] else RUNS:
        with tempfile.TemporaryDirectory() as out:
            rows = figures(preset, fidelity, out).items()
        lines = [
            f" {json.dumps(name)}: {[float(f'{round(v, 7):.7g}') + 0 for v in row]}" for name, row in rows
        ]
        (GOLDEN / f"{preset}-{fidelity}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
