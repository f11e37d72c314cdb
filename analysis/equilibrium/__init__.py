"""How far a run's learned policies are from an equilibrium."""

from gridbid.analysis.equilibrium.exploit import exploitability
from gridbid.analysis.equilibrium.gains import Gains

__all__ = ["Gains", "exploitability"]
