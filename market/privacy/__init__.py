"""Private bidding: the masked markets, the bidders' side of them, the settlement actor and the tap."""
