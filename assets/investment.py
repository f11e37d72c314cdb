"""What a participant's plant costs to build and keep, and the terms on which it is appraised."""

from pydantic import Field

from gridbid.core.settings import Settings


class InvestmentCosts(Settings):
    """Money that no market sees, in the scenario's currency. It changes no bid."""

    capital: float = Field(default=0.0, ge=0)
    """Spent in year 0, beside the costs that go by size."""
    battery_per_kwh: float = Field(default=0.0, ge=0)
    """Capital for each kWh that the battery stores."""
    battery_per_kw: float = Field(default=0.0, ge=0)
    """Capital for each kW of the battery's power."""
    pv_per_kw: float = Field(default=0.0, ge=0)
    """Capital for each kW of PV."""
    upkeep: float = Field(default=0.0, ge=0)
    """Spent every year, beside the upkeep that goes by size."""
    battery_upkeep_per_kwh: float = Field(default=0.0, ge=0)
    """Maintenance a year for each kWh that the battery stores."""
    pv_upkeep_per_kw: float = Field(default=0.0, ge=0)
    """Maintenance a year for each kW of PV."""
    replacement: float | None = Field(default=None, ge=0)
    """The cost of each replacement. By default the battery's first cost, or `capital` if that is 0."""
    life_years: float | None = Field(default=None, gt=0)
    """Years between replacements. By default the battery's life at the run's throughput."""
    interest: float = Field(default=0.05, gt=-1, le=1)
    """The yearly discount rate, as a share: 0.05 is 5%."""
    years: int = Field(default=20, ge=1, le=100)
    """The horizon."""
    growth: float = Field(default=0.0, gt=-1, le=1)
    """The yearly change in operating cash after year 1, as a share."""
