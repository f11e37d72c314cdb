"""Checks on what a privacy mode did to the bids and the awards."""

from collections.abc import Iterator

from gridbid.simulation.results.checks.finished import FinishedRun, rounded

_UNITS = {"energy": "MWh", "carbon": "t"}
_IMBALANCE = {
    "noisy": ("noise", "Raise privacy.epsilon, or add bidders"),
    "masked": ("rounding", "Lower privacy.quantum_mw, or raise privacy.fraction_digits"),
    "mpc": ("rounding", "Lower privacy.quantum_mw"),
}
_NOTICEABLE = 1e-6  # of a market's volume; the default quantum and digits stay far below


def changed_bids(run: FinishedRun) -> Iterator[str]:
    privacy, settings = run.summary.get("privacy", {}), run.plan.scenario.privacy
    if clipped := privacy.get("clipped_bids"):
        yield (
            f"{clipped:,} bids were clipped to {settings.clip_mw:g} MW, so the market saw less than was bid. "
            "Raise privacy.clip_mw to the largest bid"
        )
    if moved := privacy.get("rounded_bids"):
        tables = [f"private/{group}/rounded" for group in run.plan.groups]
        steps = ", ".join(
            f"{rounded(grid[1] - grid[0])} in '{name}'"
            for name, masking in run.plan.masked.items()
            if (grid := masking.parameters.grid) is not None
            and any(run.read(table, "periods", market=name).any() for table in tables)
        )
        yield (
            f"{moved:,} bids were rounded to the price grid, whose step is {steps}: offers up, purchases "
            "down. Raise privacy.price_levels, or narrow the range from price_floor to price_cap"
        )


def unopened_calls(run: FinishedRun) -> Iterator[str]:
    if unopened := run.summary.get("privacy", {}).get("unopened"):
        yield f"{unopened:,} calls were not cleared, as too many bidders dropped out: nobody traded in them"


def invalid_bids(run: FinishedRun) -> Iterator[str]:
    if invalid := run.summary.get("privacy", {}).get("invalid_bids"):
        yield (
            f"{invalid:,} bids failed privacy.verify and were left out: their curves fell, overflowed or "
            "passed their bidders' registered sizes"
        )


def unconverged_auctions(run: FinishedRun) -> Iterator[str]:
    for name, admm in run.summary.get("privacy", {}).get("admm", {}).items():
        if admm["unconverged"]:
            yield (
                f"ADMM did not converge in {admm['unconverged']:,} of the {admm['auctions']:,} auctions of "
                f"'{name}'. Their awards miss the demand or a line's limit by up to "
                f"{rounded(admm['residual_mw'])} MW, and their prices are not those of a market that clears. "
                "Raise privacy.admm_rounds or privacy.admm_tolerance"
            )


def imbalance(run: FinishedRun) -> Iterator[str]:
    """Between what the operator cleared and the awards that the bidders worked out for themselves."""
    privacy, gaps = run.summary.get("privacy", {}), []
    for name, gap in privacy.get("imbalance", {}).items():
        if name in privacy.get("admm", ()):  # its tolerance allows one, and more has a warning of its own
            continue
        if gap > _NOTICEABLE * max(run.daily_mean("public/daily", "volume", market=name), 1e-3):
            product = run.plan.scenario.markets[name].product
            line = "mwh_demand" if product == "energy" else "sold_demand"
            demand = abs(run.daily_mean("public/system", line, market=name))
            share = f" ({gap / demand:.0%} of its demand)" if demand and gap / demand >= 0.005 else ""
            gaps.append(f"{rounded(gap)} {_UNITS.get(product, 'MW-hours')} a day in '{name}'{share}")
    if gaps:
        cause, hint = _IMBALANCE[privacy["mode"]]
        yield (
            f"{cause} left an imbalance of {', '.join(gaps)}. Awards do not add up to demand, so profits "
            f"are not those of a market that clears. {hint}"
        )
