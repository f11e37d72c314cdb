"""What the first release wrote in a folder, which has no manifest: its files, by name and content.

These are the facts of a stored format, so they never follow the code that writes today's folders.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_TABLES = (
    "balancing|battery|bids|clipped|daily|dropouts|flows|households|inside|lfas_offers|missed|nodal_prices|"
    "offers|output|periods|policy|policy_bid|prices|quotes|rejected|rejected_readings|system"
)
_STATES = r"(operator|settlement\.actor|participants/[^/]+/\d+-[\w-]*)(\.from-replica-\d+)?\.npz"


def recognised(folder: Path) -> list[Path]:
    found = [*_run(folder), *_training(folder), *_sweep(folder), *_study(folder), *_report(folder)]
    found += _named(folder, "*.npz", r".+-\d+-day-\d{7}\.npz")  # a hosted bidder's own checkpoints
    return [path for path in found if path.is_file() and not path.is_symlink()]


def _run(folder: Path) -> Iterator[Path]:
    if not _json(folder / "run.json", "format", "scenario", "inputs", "versions", "groups"):
        return
    yield folder / "run.json"
    tables: set[str] = set()
    for checkpoint in _named(folder, "checkpoints/*", r"checkpoints/day-\d{7}"):
        states = _named(checkpoint, "**/*.npz", _STATES)
        with suppress(KeyError, TypeError, AttributeError):
            stored = _json(checkpoint / "manifest.json")
            tables |= {name.rpartition("/")[0] for name in stored["progress"]["parts"]}
            states = list({checkpoint / entry["file"] for entry in stored["files"]} & set(states))
        yield from (*states, checkpoint / "manifest.json")
    # A checkpoint names every table so far, a plug-in's too.
    names = "|".join([rf"(public|private/[^/]+)/({_TABLES})", *map(re.escape, tables)])
    for part in ("public", "private"):
        yield from filter(_is_table, _named(folder, f"{part}/**/*.parquet", rf"({names})\.parquet"))
    yield from _named(folder, "parts/**/*.arrow", r"parts/(public|private/[^/]+)/[^/]+/\d{7}\.arrow")
    yield from _named(folder, "transcripts/*", r"transcripts/\d{6}\.npz")
    for name, keys in (
        ("private/budget.json", ("days", "epsilon", "delta")),
        ("analysis.json", ("exploitability", "exploitability_detail", "notes")),
        ("audit.json", ("format", "digest", "leakage")),
    ):
        if _json(folder / name, *keys):
            yield folder / name


def _training(folder: Path) -> Iterator[Path]:
    if _json(folder / "training.json", "format", "scenario", "inputs", "versions"):
        yield from (folder / "training.json", folder / "policy.npz")
        yield from _named(folder, "seeds/*/*", r"seeds/\d+/(policy|checkpoint)\.npz")
        if _head(folder / "curves.csv").startswith(b"seed,updates,"):
            yield folder / "curves.csv"


def _sweep(folder: Path) -> Iterator[Path]:
    if _json(folder / "sweep.json", "format", "seeds", "points"):
        yield folder / "sweep.json"
        yield from _named(folder, "points/*", r"points/[0-9a-f]{12}-\d+\.json")
        if _json(folder / "report.json", "format", "page"):  # it finished
            yield from (folder / "sweep.csv", folder / "comparison.csv")


def _study(folder: Path) -> Iterator[Path]:
    if not _json(folder / "claims.json", "format", "version", "command", "claims"):
        return
    yield from (folder / "claims.json", folder / "claims.md")
    yield from _named(folder, "runs/policies/*", r"runs/policies/\d{3}-[a-z0-9-]+-\d+\.npz")
    with suppress(KeyError, TypeError, AttributeError):
        sections = _json(folder / "report.json")["page"]["sections"]
        titles = [block["title"] for each in sections for block in each["blocks"] if block["kind"] == "table"]
        words = ["-".join(re.findall(r"[a-z0-9]+", title.lower())) for title in titles]
        for path in folder.glob("tables/*.csv"):  # the experiment, a number and the title, cut at 80
            starts = [path.stem[: number.end()] for number in re.finditer(r"-\d+-", path.stem)]
            if path.stem in {(start + title)[:80] for start in starts for title in words}:
                yield path


def _report(folder: Path) -> Iterator[Path]:
    if _json(folder / "report.json", "format", "page"):
        yield folder / "report.json"
    if " · gridbid</title>".encode() in _head(folder / "report.html"):
        yield folder / "report.html"


def _named(folder: Path, glob: str, pattern: str) -> list[Path]:
    return [path for path in folder.glob(glob) if re.fullmatch(pattern, path.relative_to(folder).as_posix())]


def _json(path: Path, *keys: str) -> dict[str, Any]:
    """The file's object if it has these keys, and else an empty one."""
    with suppress(OSError, ValueError, RecursionError):
        stored = json.loads(path.read_bytes())
        if isinstance(stored, dict) and stored.keys() >= set(keys):
            return stored
    return {}


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(4096)
    return b""


def _is_table(path: Path) -> bool:
    """Ours have a `day`, zstd and no word from pandas, which a table that a user saved would have."""
    import pyarrow.parquet as pq

    with suppress(OSError, ValueError, IndexError), pq.ParquetFile(path) as file:
        schema, packing = file.schema_arrow, file.metadata.row_group(0).column(0).compression
        return "day" in schema.names and not schema.metadata and packing == "ZSTD"
    return False
