"""One auction, given as an order book or a case file."""
