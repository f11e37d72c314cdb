"""An auction on a meshed grid under mpc: ADMM on prices, in which the servers open summed flows."""
