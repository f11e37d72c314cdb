"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all, and prints one Markdown table."""

import pkgutil
import sys
from importlib import import_module

import benchmarks
from benchmarks.harness import print_table


def main(names: list[str]) -> None:
    found = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    modules = {name: import_module(f"benchmarks.{name}") for name in found if name != "__main__"}
    measures = {name: module.measure for name, module in modules.items() if hasattr(module, "measure")}
    if unknown := set(names) - set(measures):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(measures)}")
    print_table(row for name in names or measures for row in measures[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
