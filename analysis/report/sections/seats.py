"""The seats that outside bidders took in a served run."""

from gridbid.analysis.report.blocks import Section, table
from gridbid.simulation.results.result import Result

_TEXT = (
    "These members bid from outside, so the scenario's settings for them were not used. On days without "
    "its own ledger, a seat's profit in this report is before its own costs. A missed call offered nothing."
)


def sections(run: Result) -> list[Section]:
    rows = [
        {
            "Seat": name,
            "Calls missed": seat["missed"],
            "Days without its own ledger": seat["days_without_books"],
        }
        for name, seat in run.summary.get("seats", {}).items()
    ]
    return [Section("Open seats", [table("Outside bidders", rows)], _TEXT, order=5)] if rows else []
