"""The runs that the load-following experiments share, each appraised as an investment."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gridbid.analysis.finance import appraise
from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate, exact, mean
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.core.errors import InputWarning
from gridbid.simulation.results.result import Result
from gridbid.studies.framework.claims import Alternative
from gridbid.studies.framework.study import Context

RATES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
ENERGY_ONLY = "Energy only"
CASE = Axis("Enablement", None)
MILLION = 1e-6


def lfas_run(
    ctx: Context,
    rate: float = 0.9,
    *,
    fidelity: str = "paper",
    times: int = 1,
    market: dict | None = None,
    **vpp: Any,
) -> Result:
    """`vpp` holds keys of the VPP, with __ for a dot."""
    settings = {f"markets.lfas.{key}": value for key, value in {"enablement": rate, **(market or {})}.items()}
    return ctx.run(settings | _vpp(vpp), fidelity=fidelity, replicas=times * ctx.size(100, quick=10))


def energy_run(ctx: Context, policy: str = "energy-rule", *, fidelity: str = "paper", **vpp: Any) -> Result:
    """It draws nothing, so one replica is all there is."""
    alone = {"markets.lfas.enabled": False, "record.detail_days": 366}
    return ctx.run(alone | _vpp({"policy": policy, **vpp}), fidelity=fidelity, replicas=1)


def idle_run(ctx: Context) -> Result:
    """With no LFAS market, the expert rule leaves the battery alone."""
    return energy_run(ctx, "expert")


def no_commands(ctx: Context, measure: Callable[[Appraisal], Estimate]) -> Alternative:
    """The null control of a claim on LFAS: the battery is offered, and never enabled."""
    return Alternative("no commands", measure(case(ctx, lfas_run(ctx, 0.0))))


def case(ctx: Context, run: Result) -> Appraisal:
    def quietly() -> Appraisal:
        with warnings.catch_warnings():
            if ctx.once("warned of a short run", lambda: run.folder) != run.folder:
                warnings.simplefilter("ignore", InputWarning)
            return appraise(run, "vpp")

    return ctx.once(f"appraisal of {run.folder}", quietly)


def cases(ctx: Context) -> dict[str, Appraisal]:
    """By enablement, and then energy only."""
    return {name(rate): case(ctx, lfas_run(ctx, rate)) for rate in RATES} | {
        ENERGY_ONLY: case(ctx, energy_run(ctx))
    }


def name(rate: float) -> str:
    return f"{rate:.0%}"


def profit(appraisal: Appraisal) -> Array:
    """The paper's "NPV of profit", which its paybacks show to be before capital: [replica]."""
    return appraisal.measures["npv_before_capital"]


def gross_parts(ctx: Context, run: Result) -> dict[str, Array]:
    """Present values without capital, with sales apart from purchases and both at the worst case."""
    appraisal = case(ctx, run)
    lines = {
        line: value
        for line, value in appraisal.present_values.items()
        if line not in ("capital", "replacements")
    }
    daily = run.private("vpp").groupby("replica").import_cost.mean()
    bought = -365 * daily.to_numpy() * appraisal.annuity
    energy = lines.pop("energy") + lines.pop("energy_price_risk")
    lfas = sum(lines.pop(line, np.zeros(1)) for line in ("lfas_up", "lfas_down", "lfas_price_risk"))
    return {"lfas": np.asarray(lfas), "energy_sold": energy - bought, "energy_bought": bought} | lines


def revenue(parts: dict[str, Array]) -> Array:
    return np.asarray(sum(np.maximum(each, 0) for each in parts.values()))


def expenses(parts: dict[str, Array]) -> Array:
    return -np.asarray(sum(np.minimum(each, 0) for each in parts.values()))


def estimate(samples: Array | float, scale: float = 1.0) -> Estimate:
    """One number comes from a run that draws nothing, so it has no sampling error."""
    return (exact(float(np.ravel(samples)[0])) if np.size(samples) == 1 else mean(samples)).scaled(scale)


def _vpp(keys: dict[str, Any]) -> dict[str, Any]:
    return {f"participants.vpp.{key.replace('__', '.')}": value for key, value in keys.items()}
