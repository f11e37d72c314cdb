"""The preset `crowd` up to a million bidders: `python -m benchmarks.million [BIDDERS ...]`."""

import sys

from benchmarks.loop import assume_periods_a_second
from benchmarks.scale import watched


def main(sizes: list[int]) -> None:
    watched("crowd", "--days", "2")  # compiles
    theirs = 500 * assume_periods_a_second(500)
    print(f"ASSUME, 500 units: {theirs:,.0f} bids a second")
    print("| Bidders | Workers | Seconds | Peak GB | Times ASSUME | Operator's MB | Its share of the time |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for size, workers in sorted([(size, 2) for size in sizes] + [(100_000, 1)] * (100_000 in sizes)):
        summary, gb = watched("crowd", "--set", f"bidders={size}", "--set", f"workers={workers}")
        seconds, operator = summary["loop_seconds"], summary["operator"]
        print(
            f"| {size:,} | {workers} | {seconds:.1f} | {gb:.2f} | {summary['bids'] / seconds / theirs:.0f} "
            f"| {operator['bytes_received'] / 1e6:.1f} | {operator['cpu_seconds'] / seconds:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [10_000, 100_000, 1_000_000])
