"""The auction beside ASSUME 0.6's pay-as-clear and complex clearing, on the same synthetic books.

python benchmarks/auction.py PYTHON [SCALE]

PYTHON is the interpreter of a separate environment with `assume-framework==0.6.0`. SCALE shrinks the books. Each side
is timed from its own form of the book, in memory, to its result.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from feedermarket.markets.auction import clear
from feedermarket.markets.orders import NONE, Blocks, Orders

PERIODS = 24


def synthetic_book(count, block_share, seed, hard):
    """Demand swells by day. Blocks are fill-or-kill offers of 4 to 12 hours, priced as the other offers are.

    In a hard book they are five times as large, and all near the clearing price.
    """
    draw, blocks = np.random.default_rng(seed), round(count * block_share)
    is_sell = (draw.random(count) < 0.5) | (np.arange(count) < blocks)
    legs = np.where(np.arange(count) < blocks, draw.integers(4, 13, count), 1)
    first = draw.integers(0, PERIODS - legs + 1)
    price = np.where(is_sell, draw.uniform(0, 150, count), draw.uniform(20, 200, count)).round(2)
    volume_mwh = draw.uniform(1, 100, count) * np.where(is_sell, 1, 1 - 0.3 * np.cos(2 * np.pi * first / PERIODS))
    if hard:
        price[:blocks], volume_mwh[:blocks] = (75 + price[:blocks] / 5).round(2), 5 * volume_mwh[:blocks]
    order = np.repeat(np.arange(count), legs)
    period = first[order] + np.arange(len(order)) - (np.cumsum(legs) - legs)[order]
    terms = Blocks(np.where(order < blocks, order, NONE), np.ones(blocks), np.full(blocks, NONE), np.full(blocks, NONE))
    columns = period, np.zeros(len(order), int), is_sell[order], price[order], volume_mwh.round(1)[order]
    return Orders(*columns, terms if blocks else None), order


def in_assume(python, book, order):
    rows, sold_mwh = {}, (book.sign * book.volume_mwh).tolist()
    for number, price, *leg in zip(order.tolist(), book.price.tolist(), book.period.tolist(), sold_mwh, strict=True):
        rows.setdefault(number, (price, [], number < len(book.blocks or ())))[1].append(leg)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "book.json"
        path.write_text(json.dumps({"periods": PERIODS, "orders": list(rows.values())}))
        command = [python, Path(__file__).resolve().with_name("assume_side.py"), path]
        answer = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(answer.splitlines()[-1])


def measure(python, count, block_share, seed, hard=False):
    book, order = synthetic_book(count, block_share, seed, hard)
    began = time.perf_counter()
    clearing = clear(book, PERIODS)
    ours_s = time.perf_counter() - began
    peer = in_assume(python, book, order)
    more = book.welfare(clearing.accepted_mwh) - peer["welfare"]
    assert clearing.gap == 0
    assert more > -0.01 if block_share else abs(more) < 0.01, more
    print(
        f"{count} orders, {block_share:.0%} blocks, seed {seed}{', hard' * hard}: {ours_s:.3f} s, "
        f"ASSUME {peer['seconds']:.2f} s: {peer['seconds'] / ours_s:.1f} times, with {more:.2f} more welfare"
    )


if __name__ == "__main__":
    python, scale = Path(sys.argv[1]).absolute(), float(sys.argv[2]) if len(sys.argv) > 2 else 1.0
    measure(python, round(100_000 * scale), 0.0, seed=0)
    for seed in range(3):
        measure(python, round(10_000 * scale), 0.02, seed)
    measure(python, round(10_000 * scale), 0.02, seed=1, hard=True)
