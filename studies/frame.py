"""What a study is written with. `studies/<name>.py` holds `STUDY = Study(...)`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from gridbid.analysis.report.blocks import Block
from gridbid.studies.frame_claims import Claim

if TYPE_CHECKING:
    from gridbid.simulation.result import Result

T = TypeVar("T")
Overrides = Mapping[str, Any]


@dataclass(frozen=True)
class Findings:
    claims: Sequence[Claim] = ()
    blocks: Sequence[Block] = ()  # charts and tables, in the page's order; each table is also saved as CSV
    text: str = ""  # what was done, in a sentence or two


@dataclass(frozen=True)
class Experiment:
    name: str  # for --only
    title: str
    function: Callable[["Context"], Findings]


@dataclass(frozen=True)
class Study:
    title: str
    paper: str  # authors and title
    experiments: Sequence[Experiment]
    departures: Sequence[str] = ()  # where fidelity = "paper" still differs from the paper


@dataclass
class Context:
    """An experiment's way to the simulator. Runs are remembered, so experiments share them for nothing."""

    source: str | Path  # a preset's name, or the user's scenario file
    folder: Path
    overrides: Overrides = field(default_factory=dict)  # the user's --set
    seed: int = 0
    quick: bool = False
    placement: str = "inline"
    address: str | None = None
    say: Callable[[str], None] = lambda doing: None  # shows what is being done, beside the progress bar
    _remembered: dict[str, Any] = field(default_factory=dict)

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """Work that several experiments need, such as training, done for whichever asks first."""
        if name not in self._remembered:
            self._remembered[name] = compute()
        return self._remembered[name]

    def settings(self, overrides: Overrides | None = None, fidelity: str = "paper") -> dict[str, Any]:
        """The user's overrides under the experiment's own: for code that loads `source` by itself."""
        return {**self.overrides, "fidelity": fidelity, **(overrides or {})}

    def run(
        self,
        overrides: Overrides | None = None,
        *,
        fidelity: str = "paper",
        days: int | None = None,
        replicas: int | None = None,
        seed: int | None = None,
    ) -> "Result":
        """Run the scenario. Runs share the study's seed, so their replicas can be compared in pairs."""
        from gridbid.simulation.driver import run

        settings = self.settings(overrides, fidelity)
        seed = self.seed if seed is None else seed
        key = repr((sorted(settings.items()), days, replicas, seed))
        out = self.folder / "runs" / f"{len(self._remembered):03d}"
        return self.once(
            key,
            lambda: run(
                self.source, out=out, overrides=settings, days=days, replicas=replicas, seed=seed,
                placement=self.placement,
            ),
        )  # fmt: skip

    def run_each(self, variants: Mapping[T, Overrides], **shared: Any) -> "dict[T, Result]":
        """`run` for each variant. On a cluster they run side by side."""
        return {label: self.run(overrides, **shared) for label, overrides in variants.items()}
