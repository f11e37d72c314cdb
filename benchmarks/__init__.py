"""Speed and scale, each measured beside a peer in one run. Start with `python -m benchmarks`."""
