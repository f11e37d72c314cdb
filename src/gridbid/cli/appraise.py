from typing import Annotated

import typer

from gridbid.cli.terminal import Json, print_json, print_table


def appraise(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    participant: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The member to appraise. By default the one with costs."),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="DIR", help="Appraise only the difference from this run.")
    ] = None,
    capital: Annotated[float | None, typer.Option(help="All that is spent in year 0.")] = None,
    upkeep: Annotated[float | None, typer.Option(help="All that is spent on upkeep each year.")] = None,
    interest: Annotated[float | None, typer.Option(help="The discount rate, as a share: 0.05 is 5%.")] = None,
    years: Annotated[int | None, typer.Option(help="The horizon.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change another key of `costs`. Repeatable."),
    ] = None,
    json: Json = False,
) -> None:
    """NPV, IRR, payback and battery life of a participant, by default at its scenario's costs.

    Example: gridbid appraise runs/vpp --capital 1800000 --interest 0.07
    """
    from gridbid.analysis import finance
    from gridbid.simulation.scenario.file import parse_overrides, with_flags

    flags = {"capital": capital, "upkeep": upkeep, "interest": interest, "years": years}
    costs = with_flags(parse_overrides(changes or (), **flags), **flags)
    case = finance.appraise(folder, participant, baseline=baseline, costs=costs)
    if json:
        return print_json(case.summary)
    print_table(case.title, ["", "Mean", "95% interval", "90% of replicas"], case.rows())
    print_table(f"Parts ({case.currency})", ["", "A year".rjust(13), "Present value"], case.part_rows())
    for note in case.summary["notes"]:
        print(note)
