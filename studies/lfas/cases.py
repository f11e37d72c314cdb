"""The runs that the load-following experiments share, each appraised as an investment."""

import warnings
from typing import Any

import numpy as np

from gridbid.analysis.finance import appraise
from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate, exact, mean
from gridbid.core.arrays import Array
from gridbid.core.errors import InputWarning
from gridbid.simulation.results.result import Result
from gridbid.studies.framework.study import Context

RATES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
ENERGY_ONLY = "Energy only"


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


def estimate(samples: Array | float, scale: float = 1.0) -> Estimate:
    """One number comes from a run that draws nothing, so it has no sampling error."""
    return (exact(float(np.ravel(samples)[0])) if np.size(samples) == 1 else mean(samples)).scaled(scale)


def _vpp(keys: dict[str, Any]) -> dict[str, Any]:
    return {f"participants.vpp.{key.replace('__', '.')}": value for key, value in keys.items()}
