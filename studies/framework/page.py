"""A study's results as a page and as Markdown."""

import re
from collections.abc import Sequence

from gridbid.analysis.intervals import figure
from gridbid.analysis.report.blocks import Block, Notes, Page, Section, Table, table
from gridbid.studies.framework.claims import Claim
from gridbid.studies.framework.study import Experiment, Findings, Study

RULE = (
    "A claim is reproduced if the whole 95% interval meets its condition, not reproduced on our inputs if "
    'none of it does, and otherwise unclear. Verdicts on a paper use fidelity = "paper".'
)
WORDS = {"holds": "reproduced", "fails": "not reproduced on our inputs", "unclear": "unclear"}
# The recommended model is not the paper's, so its figure is no verdict on the paper.
_MEETS = {"holds": "meets the condition", "fails": "misses the condition", "unclear": "unclear"}
BASES = {
    "calibrated": "an input was fitted to the paper's figure, so neither agreement nor its lack is evidence",
    "by construction": "the null control meets the claim too, or the model's definitions imply it",
    "depends on reading": "the paper can be read in more than one way, and the readings disagree",
    "not tested": "our run cannot speak to the claim, for the reason in its note",
}
QUICK = "A quick run, with less learning and fewer replicas: its verdicts may differ from the full study's."


def study_page(
    study: Study, subtitle: str, done: Sequence[tuple[Experiment, Findings]], warnings: Sequence[str]
) -> Page:
    claims = [claim for _, findings in done for claim in findings.claims]
    summary: list[Block] = [Notes("Read this first", list(warnings))] if warnings else []
    if claims:
        summary.append(claims_table(claims))
    sections = [Section("Claims", summary, f"{study.paper.rstrip('.')}.")]
    for experiment, findings in done:
        notes = [f"{claim.claim.rstrip('.')}: {_note(claim)}" for claim in findings.claims if _note(claim)]
        blocks = [*findings.blocks, *([Notes("On the claims", notes)] if notes else [])]
        if blocks or findings.text:
            sections.append(Section(experiment.title, blocks, findings.text))
    if study.departures:
        departures = Notes('Where fidelity = "paper" still differs from the paper', list(study.departures))
        sections.append(Section("Departures", [departures]))
    return Page(study.title, subtitle, sections)


def claims_table(claims: Sequence[Claim]) -> Table:
    rows, used = [_row(claim) for claim in claims], {claim.basis for claim in claims}
    empty = {name for name in ("Null control", "Recommended") if not any(row[name] for row in rows)}
    meanings = [f"{basis.capitalize()}: {meaning}." for basis, meaning in BASES.items() if basis in used]
    shown = [{name: cell for name, cell in row.items() if name not in empty} for row in rows]
    return table("Claims and verdicts", shown, " ".join([RULE, *meanings]))


def ours(claim: Claim) -> str:
    """Our figure, under each reading where there are several."""
    return "; ".join(f"{name}: {measured}" for name, measured in claim.readings) or str(claim.measured)


def markdown(
    claims: Sequence[Claim], departures: Sequence[str], command: str, warnings: Sequence[str]
) -> str:
    shown = claims_table(claims)
    rows: list[Sequence[object]] = [shown.columns, ["---"] * len(shown.columns), *shown.rows]
    parts = [
        f"From `{command}`. {' '.join(map(_inert, [shown.caption, *warnings]))}",
        "\n".join(f"| {' | '.join(map(_inert, row))} |" for row in rows) if claims else "",
        "\n".join(
            f"- **{_inert(each.claim.rstrip('.'))}.** {_inert(_note(each))}" for each in claims if _note(each)
        ),
        "Departures from the paper:" if departures else "",
        "\n".join(f"- {_inert(departure)}" for departure in departures),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _row(claim: Claim) -> dict[str, str | None]:
    unit = f"({claim.unit})" if claim.unit and claim.measure else claim.unit
    control, other = claim.control, claim.recommended
    return {
        "Claim": claim.claim.rstrip(".") + (f" ({claim.source})" if claim.source else ""),
        "Measure": f"{claim.measure} {unit}".strip() or None,
        "Paper": claim.paper if isinstance(claim.paper, str) else figure(claim.paper),
        "Condition": claim.holds_if.text,
        "Ours": ours(claim),
        "Null control": f"{control.name}: {control.measured}" if control else None,
        "Verdict": WORDS[claim.verdict],
        "Basis": claim.basis,
        "Recommended": f"{other}, {_MEETS[claim.holds_if.judge(other)]}" if other else None,
    }


def _note(claim: Claim) -> str:
    return f"{claim.untested} {claim.note}".strip()


def _inert(cell: object) -> str:
    text = "-" if cell is None else " ".join(str(cell).split())
    return re.sub(r"([\\|<*]|(?<=\])\()", r"\\\1", text)
