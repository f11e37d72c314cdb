"""The two-layer game of Gao et al.: subagents bid inside a VPP, and VPPs bid against thermal plants."""
