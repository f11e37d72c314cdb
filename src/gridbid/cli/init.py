import shlex
from typing import Annotated

import typer

from gridbid.cli.terminal import Json, print_json


def init(
    preset: Annotated[str, typer.Argument(help="alliances, storage, lfas, two-layer or joint.")],
    folder: Annotated[str, typer.Argument(metavar="DIR", help="Where scenario.toml and data/ go.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a scenario.toml that is there.")
    ] = False,
    json: Json = False,
) -> None:
    """Write a preset as a commented scenario to edit, with examples of its data files.

    Example: gridbid init alliances my-study
    """
    from gridbid import api

    path = api.init(preset, folder, overwrite=overwrite)
    if json:
        print_json({"scenario": str(path)})
    else:
        print(f"Wrote {path}, and examples of the files that it can read in {path.with_name('data')}.")
        print(f"Edit it, and then: gridbid run {shlex.quote(str(path))}")
