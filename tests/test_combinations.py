"""Every method must work with every other, or be refused before the run."""

import itertools
import random

import pytest
from audit import audit
from cases import HOURLY

import feedermarket as fm
from feedermarket.agents.access_regime import ACCESS
from feedermarket.agents.bidder import BIDDING
from feedermarket.agents.scheduler import SCHEDULING
from feedermarket.grid.fairness import RULES
from feedermarket.markets.incentives.scheme import SCHEMES

CHOICES = {
    "dso.access": ACCESS.names(),
    "incentives.scheme": SCHEMES.names(),
    "dso.rule": RULES.names(),
    "market.design": ["two_settlement", "iberian", "nem"],
    "vpps.ridge.bidding": BIDDING.names(),
    "vpps.town.scheduling": SCHEDULING.names(),
}
COARSE = {key: value for key, value in HOURLY.items() if key != "market"} | {"days": 1, "market.settlement_minutes": 60}


def mixes():
    """All combinations would be thousands of runs. These take each value at least once, paired at random."""
    generator, count = random.Random(0), max(map(len, CHOICES.values()))
    columns = [generator.sample(list(itertools.islice(itertools.cycle(v), count)), count) for v in CHOICES.values()]
    return [dict(zip(CHOICES, row, strict=True)) for row in zip(*columns, strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize("mix", mixes(), ids=lambda mix: "-".join(mix.values()))
def test_a_mix_of_methods_passes_the_audit(mix, run):
    if mix["vpps.ridge.bidding"] == "exclusive_group" and mix["dso.access"] not in ("none", "static", "envelopes"):
        with pytest.raises(fm.InputError, match="sends blocks"):
            fm.load("three_vpps", COARSE | mix)
        return
    audit(run(fm.load("three_vpps", COARSE | mix)))
