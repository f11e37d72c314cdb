"""Distributed virtual alliances: generators, VPPs and microgrids that bid for energy, reserve and carbon."""
