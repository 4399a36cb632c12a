"""Members get the market's prices, and the VPP keeps nothing on their account."""

from collections.abc import Sequence

from feedermarket.markets.incentives.scheme import (
    SCHEMES,
    IncentiveSettings,
    MemberDay,
    Outlook,
    Statement,
    Terms,
    statement_at,
)


@SCHEMES.register("pass_through")
class PassThrough:
    def __init__(self, settings: IncentiveSettings) -> None:
        self.settings = settings

    def terms(self, member: str, outlook: Outlook) -> Terms:
        return Terms(outlook.wholesale, outlook.wholesale, outlook.imbalance.short, outlook.imbalance.long)

    def award(self, member: str, day: int) -> None:
        """Nothing is promised beyond the market's prices."""

    def settle(self, days: Sequence[MemberDay]) -> list[Statement]:
        return [statement_at(day, day.wholesale) for day in days]
