"""`gridbid inspect`."""

from typing import Annotated, Any

import typer

from gridbid.cli.terminal import Json, print_json, print_table


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def inspect(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="A file, several, or a pattern.")],
    column: Annotated[list[str] | None, _text("NAME", "A column, home or meter to take. Repeatable.")] = None,
    unit: Annotated[str | None, _text("TEXT", "A plain table's unit, such as kWh, MW or $/MWh.")] = None,
    zone: Annotated[str | None, _text("TEXT", "The stamps' zone, such as Europe/Berlin or +10:00.")] = None,
    stamp: Annotated[str | None, _text("start|end", "Which end of its interval a stamp marks.")] = None,
    date_order: Annotated[str | None, _text("dmy|mdy|ymd", "How to read 03/04/2021.")] = None,
    decimal: Annotated[str | None, _text("MARK", "The decimal mark: a point or a comma.")] = None,
    time_column: Annotated[str | None, _text("NAME", "A plain table's column of stamps.")] = None,
    step_minutes: Annotated[float | None, _text("N", "A plain table's interval.")] = None,
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet.")] = None,
    region: Annotated[str | None, _text("NAME", "A region of AEMO or OMIE, such as NSW1.")] = None,
    duplicates: Annotated[str | None, _text("first|last|mean", "Which of two values counts.")] = None,
    json: Json = False,
) -> None:
    """Say what gridbid reads in a data or grid file.

    Each option is also a key of a scenario's data source.

    Example: gridbid inspect meter.csv --unit kWh --zone Australia/Sydney
    """
    from gridbid.readers import read

    answer = read.inspect(
        files,
        columns=column,
        unit=unit,
        zone=zone,
        stamp=stamp,
        date_order=date_order,
        decimal=decimal,
        time_column=time_column,
        step_minutes=step_minutes,
        sheet=sheet,
        region=region,
        duplicates=duplicates,
    )
    if json:
        print_json(answer)
    else:
        _show(answer)


def _show(answer: dict[str, Any]) -> None:
    facts = {key: value for key, value in answer.items() if key not in ("format", "quantities", "notes")}
    spelt = [
        (
            key,
            "not stated"
            if value is None
            else f"{value:,.10g}"
            if type(value) in (int, float)
            else str(value),
        )
        for key, value in facts.items()
    ]
    print_table("", ["format", answer["format"]], spelt)
    rows: list[tuple[Any, ...]] = []
    for name, each in answer.get("quantities", {}).items():
        members = each["by_series"]
        rows.append((name, each["unit"] or "not stated", len(members), each["mean"], each.get("energy_kwh")))
        if 1 < len(members) <= 6:
            rows += [(f"  {member}", "", "", figures["mean"], "") for member, figures in members.items()]
    if rows:
        print_table("", ["quantity", "unit", "series", "mean", "energy, kWh"], rows)
