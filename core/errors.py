"""The errors that a user sees, without a traceback."""

import difflib
from collections.abc import Iterable

from gridbid.core.renamed import also_named


class GridbidError(Exception):
    """A failure with a message that stands on its own. The command line exits with 1."""


class InputError(GridbidError, ValueError):
    """Bad input: says what is wrong, in which file and place, and how to fix it. Exits with 2."""

    @also_named(mend="hint")
    def __init__(self, problem: str, file: object = None, place: str | None = None, hint: str | None = None):
        super().__init__(problem, file, place, hint)
        self.problem, self.file, self.place, self.hint = problem, file, place, hint
        self.mend = hint  # its released name

    def __str__(self) -> str:
        where = "".join(f"{part}: " for part in (self.file, self.place) if part)
        return f"{where}{self.problem.rstrip('.')}." + (f" {self.hint}" if self.hint else "")

    def within(self, file: object = None, place: str | None = None) -> "InputError":
        """The same error, seen from the file or the outer key that led to it."""
        if self.file:
            return self
        return InputError(self.problem, file, ".".join(filter(None, (place, self.place))), self.hint)


class ParticipantError(GridbidError):
    """A participant's or a market's own code raised. Running it again would raise again."""


class ActorLostError(GridbidError):
    """An actor died or fell silent. The driver rebuilds them all from the last checkpoint."""


class InputWarning(UserWarning):
    """Input that was read by a stated rule which the user should know about."""


class RunWarning(UserWarning):
    """Something went wrong during a run, which went on."""


class ResultWarning(UserWarning):
    """A finished run's or training's results may mislead."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A hint for a name that is not among `choices`."""
    names = sorted(choices)
    lowered = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(word.lower(), lowered, n=1):
        return f"Did you mean '{lowered[close[0]]}'?"
    if not names:
        return "Remove it."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
