import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from gridbid.cli.terminal import Address, Json, Out, Overwrite, Set, print_json, print_table


def scale(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file or a preset's name.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", help="The first key is the x axis. Each value of another gets a line."
        ),
    ] = None,
    set_: Set = None,
    out: Out = None,
    address: Address = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Time a scenario at several sizes or worker counts, and plot the curves.

    Example: gridbid scale crowd --vary bidders=1000,10000 --vary workers=1,2 --out runs/scaling
    """
    from gridbid.analysis.scaling import SCALING_FOLDER, scaling
    from gridbid.analysis.sweep.options import parse_vary
    from gridbid.simulation.results.object_store import local_copy
    from gridbid.simulation.scenario.file import parse_overrides

    grid, overrides = parse_vary(vary or []), parse_overrides(set_ or [])
    with redirect_stdout(sys.stderr), local_copy(out, SCALING_FOLDER) as local:
        folder, rows = scaling(scenario, grid, overrides, local, address, overwrite)
    if json:
        print_json({"runs": rows, "folder": folder})
        return
    shown = [[row[key] for key in (*grid, "loop_seconds", "bids_per_second", "operator_mb")] for row in rows]
    print_table("Scaling", [*grid, "Seconds", "Bids a second", "Operator's MB"], shown)
    print(f"Report: {folder / 'report.html'}")
