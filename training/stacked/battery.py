"""The standard battery's step in torch, in kW and kWh."""

from torch import Tensor

from gridbid.assets.battery import Physics, retention, stored_after


def step_both_ways(
    battery: Physics, stored_kwh: Tensor, in_kw: Tensor, out_kw: Tensor, hours: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Eq. 16 to 20 of Lu et al., as in assets/battery.py: (stored_kwh, power_kw, delivered_kwh)."""
    charged, delivered = (kw.clamp(max=battery.power_mw) * hours for kw in (in_kw, out_kw))
    wanted = stored_after(battery, stored_kwh, charged, delivered)
    charged = charged - (wanted - battery.energy_mwh).clamp(min=0) / battery.charge_efficiency
    delivered = delivered + wanted.clamp(max=0) * battery.discharge_efficiency
    kept = stored_after(battery, stored_kwh, charged, delivered) * retention(battery, hours)
    return kept.clamp(0, battery.energy_mwh), (delivered - charged) / hours, delivered


def netted(out_kw: Tensor) -> tuple[Tensor, Tensor]:
    """One signed flow as (in_kw, out_kw)."""
    return (-out_kw).clamp(min=0), out_kw.clamp(min=0)
