"""Whether a run kept the periods of all its members, which whatever adds up bids or policies needs."""

from gridbid.simulation.results.result import Result


def missing_members(run: Result) -> str | None:
    """Why not, if it did not."""
    kept = run.scenario["record"].get("detailed_members")
    if kept and (size := max(len(group["names"]) for group in run.groups.values())) > kept:
        return (
            f"the bids and policies of only {kept:,} of {size:,} members were kept (record.detailed_members)"
        )
    return None
