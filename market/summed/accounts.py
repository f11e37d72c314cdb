"""A summed market's protocol object, which keeps the market's accounts of the members in its own host."""

from gridbid.core.records import MEMBER_DAY
from gridbid.core.slices import GroupSlice
from gridbid.market.ledger import Ledger
from gridbid.market.privacy.protocol import Protocol


class Accounting(Protocol):
    def __init__(self, market: str, spec: GroupSlice):
        super().__init__(spec)
        self.market, self.group, self.shape = market, spec.group, spec.shape
        self.accounts = Ledger(*spec.shape)

    def close_day(self) -> None:
        if self.accounts.lines:
            self.records.add(f"accounts/{self.group}", MEMBER_DAY, self.accounts.close(), self.market)
