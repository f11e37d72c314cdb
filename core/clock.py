"""Market time: trading days of 24 hours at a fixed UTC offset, cut into periods."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from gridbid.core.errors import InputError

MOST_DATED_DAYS = 100_000
MINUTES_A_DAY = 1440


class Window(NamedTuple):
    """Consecutive delivery periods within one trading day."""

    day: int  # from 0
    first_period: int  # within the day
    periods: int
    minutes: int  # the length of one period
    start_utc_s: int  # of the first period, in seconds since 1970

    @property
    def hours(self) -> float:
        """The length of one period, which turns MW into MWh."""
        return self.minutes / 60

    @property
    def span(self) -> slice:
        """Where the window lies on a whole day's period axis."""
        return slice(self.first_period, self.first_period + self.periods)

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self.start_utc_s, UTC)


@dataclass(frozen=True)
class Clock:
    start: datetime  # of day 0, with the market's UTC offset; markets ignore daylight saving
    days: int

    def date_of(self, day: int) -> date:
        return (self.start + timedelta(days=day)).date()

    def dates(self, more_days: int = 0) -> list[date]:
        """Every day's, and those of `more_days` after them, for data that is held day by day."""
        most = min(MOST_DATED_DAYS, (date.max - self.start.date()).days - 31)
        if (days := self.days + more_days) > most:
            problem = f"it needs data for {days:,} days from {self.start.date()}"
            raise InputError(problem, hint=f"Keep `days`, with any replica's offset, to {max(most, 0):,}.")
        return [self.date_of(day) for day in range(days)]

    def window(self, day: int, minutes: int, first_period: int = 0, periods: int | None = None) -> Window:
        """By default, all the rest of the day."""
        if periods is None:
            periods = MINUTES_A_DAY // minutes - first_period
        start_s = int(self.start.timestamp()) + 60 * (day * MINUTES_A_DAY + first_period * minutes)
        return Window(day, first_period, periods, minutes, start_s)
