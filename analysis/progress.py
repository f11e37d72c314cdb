"""Progress through a list of steps, on standard error: a bar on a terminal, a line a step in a log."""

import sys
import time
from types import TracebackType

_LOG_EVERY_S = 30


class Steps:
    def __init__(self, total: int, shown: bool = True):
        from rich import progress
        from rich.console import Console

        self.total, self.done, self.shown = total, 0, shown
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = progress.BarColumn(20), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
        self.bar = progress.Progress(
            *columns,
            progress.TextColumn("{task.description} {task.fields[runs]}", markup=False),
            console=self.console,
            transient=True,
            redirect_stdout=False,
            disable=not (shown and sys.stderr.isatty()),
        )
        self.task = self.bar.add_task("", total=total, runs="")
        self.runs, self.logged = 0, time.monotonic()

    def __enter__(self) -> "Steps":
        self.bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def doing(self, text: str) -> None:
        self.bar.update(self.task, description=text)
        if self.shown and self.bar.disable:
            self.console.print(f"  {text}")

    def pulse(self) -> None:
        """Count a run within a step, which a log hears of now and then."""
        self.runs += 1
        self.bar.update(self.task, runs=f"({self.runs} runs)")
        if self.shown and self.bar.disable and time.monotonic() - self.logged > _LOG_EVERY_S:
            self.logged = time.monotonic()
            self.console.print(f"  {self.runs} runs so far")

    def finished(self, text: str) -> None:
        self.done += 1
        self.bar.advance(self.task)
        if self.shown:
            self.console.print(f"[{self.done}/{self.total}] {text}")
