"""Seats that are taken over gRPC, by bidders that stay outside the simulator."""
