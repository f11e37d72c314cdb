"""Each market on shares: the side of its operator, of its bidders and of the settlement actor."""
