"""A study's results as a page and as Markdown."""

import re
from collections import Counter
from collections.abc import Sequence

from gridbid.analysis.intervals import figure
from gridbid.analysis.report.blocks import Block, Headlines, Notes, Page, Section, Table, table
from gridbid.studies.framework.claims import Claim
from gridbid.studies.framework.study import Experiment, Findings, Study

RULE = (
    "A claim holds if the whole 95% interval meets its condition, fails if none of it does, and is otherwise "
    'unclear. Verdicts on a paper use fidelity = "paper".'
)
QUICK = "A quick run, with less learning and fewer replicas: its verdicts may differ from the full study's."


def study_page(
    study: Study, subtitle: str, done: Sequence[tuple[Experiment, Findings]], warnings: Sequence[str]
) -> Page:
    claims = [claim for _, findings in done for claim in findings.claims]
    counts = Counter(claim.verdict for claim in claims)
    labels = {"holds": "Claims that hold", "fails": "Claims that fail", "unclear": "Unclear"}
    summary: list[Block] = [Notes("Read this first", list(warnings))] if warnings else []
    if claims:
        tally = Headlines({label: str(counts[verdict]) for verdict, label in labels.items()})  # type: ignore[index]
        summary += [tally, claims_table(claims)]
    sections = [Section("Claims", summary, f"{study.paper.rstrip('.')}.")]
    for experiment, findings in done:
        notes = [f"{claim.claim.rstrip('.')}: {claim.note}" for claim in findings.claims if claim.note]
        blocks = [*findings.blocks, *([Notes("On the claims", notes)] if notes else [])]
        if blocks or findings.text:
            sections.append(Section(experiment.title, blocks, findings.text))
    if study.departures:
        departures = Notes('Where fidelity = "paper" still differs from the paper', list(study.departures))
        sections.append(Section("Departures", [departures]))
    return Page(study.title, subtitle, sections)


def claims_table(claims: Sequence[Claim]) -> Table:
    compared = any(claim.recommended for claim in claims)
    calibrated = " Calibration: an input was fitted to give this figure, so agreement is no evidence."
    caption = RULE + (calibrated if any(claim.calibration for claim in claims) else "")
    return table("Claims and verdicts", [_row(claim, compared) for claim in claims], caption)


def markdown(
    claims: Sequence[Claim], departures: Sequence[str], command: str, warnings: Sequence[str]
) -> str:
    shown = claims_table(claims)
    rows: list[Sequence[object]] = [shown.columns, ["---"] * len(shown.columns), *shown.rows]
    parts = [
        f"From `{command}`. {' '.join(map(_inert, [shown.caption, *warnings]))}",
        "\n".join(f"| {' | '.join(map(_inert, row))} |" for row in rows) if claims else "",
        "\n".join(
            f"- **{_inert(each.claim.rstrip('.'))}.** {_inert(each.note)}" for each in claims if each.note
        ),
        "Departures from the paper:" if departures else "",
        "\n".join(f"- {_inert(departure)}" for departure in departures),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _row(claim: Claim, compared: bool) -> dict[str, str | None]:
    unit = f"({claim.unit})" if claim.unit and claim.measure else claim.unit
    row: dict[str, str | None] = {
        "Claim": claim.claim.rstrip(".") + (f" ({claim.source})" if claim.source else ""),
        "Measure": f"{claim.measure} {unit}".strip() or None,
        "Paper": claim.paper if isinstance(claim.paper, str) else figure(claim.paper),
        "Holds if": claim.holds_if.text,
        "Ours": str(claim.measured) + (", calibration" if claim.calibration else ""),
        "Verdict": claim.verdict,
    }
    if compared:
        other = claim.recommended
        row["Recommended"] = f"{other}, {claim.holds_if.judge(other)}" if other else None
    return row


def _inert(cell: object) -> str:
    text = "-" if cell is None else " ".join(str(cell).split())
    return re.sub(r"([\\|<*]|(?<=\])\()", r"\\\1", text)
