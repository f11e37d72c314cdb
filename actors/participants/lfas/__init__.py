"""Load following in Western Australia: the market, the VPP and its rivals."""
