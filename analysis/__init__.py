"""What a finished run shows: metrics, equilibrium, finance, leakage and the report."""
