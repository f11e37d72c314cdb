from typing import Annotated

import typer

from gridbid.cli.terminal import Json, print_json


def report(
    folder: Annotated[
        str, typer.Argument(metavar="DIR", help="The folder or URL of a run, a study, a sweep or a training.")
    ],
    json: Json = False,
) -> None:
    """Write DIR/report.html: one file of charts that opens offline.

    Example: gridbid report runs/first
    """
    from gridbid.analysis.report.write import write_report

    path = write_report(folder)
    if json:
        print_json({"report": path})
    else:
        print(path)
