import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from gridbid.cli.terminal import (
    Address,
    Days,
    Json,
    Out,
    Overwrite,
    Placement,
    Replicas,
    Report,
    Seed,
    Set,
    print_json,
    print_table,
)


def serve(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a preset.")] = "alliances",
    out: Out = None,
    seat: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A member to open. Repeatable. By default the first that can be."),
    ] = None,
    port: Annotated[int, typer.Option(help="0 takes any free one.")] = 50051,
    host: Annotated[str, typer.Option(help="Where to listen. Any but loopback needs TLS.")] = "127.0.0.1",
    cert: Annotated[
        str | None, typer.Option(metavar="FILE", help="A PEM certificate chain, for TLS.")
    ] = None,
    key: Annotated[str | None, typer.Option(metavar="FILE", help="Its PEM private key.")] = None,
    tokens: Annotated[
        str | None, typer.Option(metavar="FILE", help="Where the tokens go. By default DIR.tokens.json.")
    ] = None,
    clearing_server: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Under mpc: an outside server's access.json. Give all three."),
    ] = None,
    clearing_ca: Annotated[
        str | None, typer.Option(metavar="FILE", help="PEM certificates by which to trust those servers.")
    ] = None,
    deadline: Annotated[float, typer.Option(help="Seconds for which a call stays open.")] = 30,
    wait: Annotated[
        float,
        typer.Option(
            help="Seconds to wait for a silent bidder, or for a clearing server that is out of reach."
        ),
    ] = 60,
    seed: Seed = None,
    days: Days = None,
    replicas: Replicas = None,
    placement: Placement = None,
    address: Address = None,
    set: Set = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint, with the same seats and tokens.")
    ] = False,
    overwrite: Overwrite = False,
    report: Report = True,
    json: Json = False,
) -> None:
    """Run a scenario with seats open to outside bidders over gRPC.

    Example: gridbid serve alliances --seat VPP1 --days 200 --port 50051 --out runs/served
    """
    from gridbid.cli.run import print_summary
    from gridbid.gateway import serving
    from gridbid.simulation.scenario.file import parse_overrides

    with redirect_stdout(sys.stderr):  # a user's policy may print
        result = serving.serve(
            scenario,
            out,
            seats=seat or (),
            port=port,
            host=host,
            cert=cert,
            key=key,
            tokens=tokens,
            clearing_servers=clearing_server or (),
            clearing_ca=clearing_ca,
            deadline_seconds=deadline,
            wait_seconds=wait,
            overrides=parse_overrides(
                set or (), seed=seed, days=days, replicas=replicas, placement=placement
            ),
            seed=seed,
            days=days,
            replicas=replicas,
            placement=placement,
            address=address,
            resume=resume,
            overwrite=overwrite,
        )
    if json:
        print_json({**result.summary, "folder": str(result.folder)})
    else:
        seats = result.summary.get("seats", {})
        rows = [(name, seat["missed"], seat["days_without_books"]) for name, seat in seats.items()]
        print_table("Open seats", ["Seat", "Calls missed", "Days without its own ledger"], rows)
        if any(days for *_, days in rows):
            print("On days without its own ledger, a seat's profit below is before its own costs.\n")
        print_summary(result)
    if report:
        from gridbid.analysis.report.write import write_report

        print(f"Report:  {write_report(result)}", file=sys.stderr if json else sys.stdout)
