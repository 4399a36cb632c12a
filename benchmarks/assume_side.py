"""The peer's half of `auction.py`. It runs in ASSUME's own environment and calls only its public classes."""

import json
import logging
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

from assume.common.market_objects import MarketConfig, MarketProduct
from assume.markets.clearing_algorithms import ComplexClearingRole, PayAsClearRole
from dateutil import rrule
from dateutil.relativedelta import relativedelta

START, HOUR = datetime(2025, 1, 1), timedelta(hours=1)


def as_order(number, price, legs, is_block):
    volumes = {START + period * HOUR: sold_mwh for period, sold_mwh in legs}
    return {
        "bid_id": str(number),
        "agent_addr": "trader",
        "start_time": min(volumes),
        "end_time": max(volumes) + HOUR,
        "only_hours": None,
        "node": "node0",
        "price": price,
        "volume": volumes if is_block else legs[0][1],
        "bid_type": "BB" if is_block else "SB",
        "min_acceptance_ratio": 1 if is_block else None,
    }


def main(path):
    book = json.loads(Path(path).read_text())
    orders = [as_order(number, *order) for number, order in enumerate(book["orders"])]
    has_blocks = any(is_block for *_, is_block in book["orders"])
    config = MarketConfig(
        opening_hours=rrule.rrule(rrule.DAILY, dtstart=START, until=START + 48 * HOUR),
        market_products=[MarketProduct(relativedelta(hours=1), book["periods"])],
        additional_fields=["bid_type", "min_acceptance_ratio"] if has_blocks else [],
    )
    role = (ComplexClearingRole if has_blocks else PayAsClearRole)(config)
    products = [(START + period * HOUR, START + (period + 1) * HOUR, None) for period in range(book["periods"])]
    began = time.perf_counter()
    accepted, *_ = role.clear(orders, products)
    seconds = time.perf_counter() - began
    volumes = [order["accepted_volume"] for order in accepted]
    sold_mwh = [sum(volume.values()) if isinstance(volume, dict) else volume for volume in volumes]
    welfare = -sum(order["price"] * each for order, each in zip(accepted, sold_mwh, strict=True))
    print(json.dumps({"seconds": seconds, "welfare": welfare}))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(sys.argv[1])
