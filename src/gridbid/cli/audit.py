from typing import Annotated

import typer

from gridbid.cli.terminal import Json, print_json, print_table


def audit(
    folder: Annotated[
        str, typer.Argument(metavar="DIR", help="A run made with --set privacy.transcript=true.")
    ],
    market: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the first auction and the first storage service."),
    ] = None,
    colluders: Annotated[
        int | None,
        typer.Option(help="The bidders in the operator's coalition. By default privacy.colluders."),
    ] = None,
    json: Json = False,
) -> None:
    """Say what each role could infer from the messages it received, and add that to the report.

    Example: gridbid audit runs/masked --colluders 3
    """
    from gridbid.analysis.leakage.audit import audit

    summary = audit(folder, market=market, colluders=colluders).summary
    if json:
        print_json(summary)
        return
    for target in dict.fromkeys(row["target"] for row in summary["leakage"]):
        rows = [row for row in summary["leakage"] if row["target"] == target]
        print_table(
            "Guessing {target} in {market} ({mode}): mean absolute error, {unit}".format(**rows[0]),
            ["Observer", "Attack", "Error", "From the prior"],
            ([row["observer"], row["attack"], round(row["error"], 6), row["baseline_error"]] for row in rows),
        )
    print("An error below the prior's is a leak. An attack that fails proves nothing.")
