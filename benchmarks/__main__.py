"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all, and prints one Markdown table."""

import pkgutil
import sys
from importlib import import_module

import benchmarks


def main(names: list[str]) -> None:
    found = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    modules = {name: import_module(f"benchmarks.{name}") for name in found if name != "__main__"}
    measures = {name: module.measure for name, module in modules.items() if hasattr(module, "measure")}
    if unknown := set(names) - set(measures):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(measures)}")
    print("| Work | Unit | gridbid | Beside | Its rate | Ratio | Target |\n|---|---|--:|---|--:|--:|---|")
    for name in names or measures:
        for row in measures[name]():
            verdict = (
                ""
                if row.target is None
                else f"{row.target:.3g}: {'met' if row.ratio >= row.target else 'missed'}"
            )
            cells = (
                row.work,
                row.unit,
                _rate(row.ours),
                row.beside,
                _rate(row.theirs),
                _rate(row.ratio),
                verdict,
            )
            print("|", " | ".join(cells), "|", flush=True)


def _rate(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


if __name__ == "__main__":
    main(sys.argv[1:])
