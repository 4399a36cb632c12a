"""Checks of the `market` section against the rest of a scenario."""

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.scenarios.document import Problems
from feedermarket.scenarios.inspection import quiet
from feedermarket.scenarios.schema import Scenario


def market_problems(scenario: Scenario) -> Problems:
    yield from _continuous_problems(scenario)
    yield from _series_problems(scenario)
    tariff, step_minutes = scenario.market.tariff, scenario.step_minutes
    if (
        tariff
        and tariff.peak_minutes > step_minutes
        and (tariff.peak_minutes % step_minutes or 60 % tariff.peak_minutes)
    ):
        cause = f"must be a whole number of {step_minutes}-minute delivery intervals, and divide an hour"
        yield ("market", "tariff", "peak_minutes"), cause


def _continuous_problems(scenario: Scenario) -> Problems:
    market, planning, place = scenario.market, scenario.planning, ("market", "continuous")
    settings = market.continuous
    if settings is None:
        return
    if settings.product_minutes % planning.period_minutes:
        yield (*place, "product_minutes"), "must be a whole multiple of `planning.period_minutes`"
    if settings.lead_minutes % scenario.step_minutes:
        yield (*place, "lead_minutes"), f"must be a whole number of {scenario.step_minutes}-minute delivery intervals"
    first_gate = market.day_ahead.gate if market.day_ahead else "12:00"
    if settings.opens < first_gate:
        yield (*place, "opens"), f"cannot come before the day-ahead gate at {first_gate}"


def _series_problems(scenario: Scenario) -> Problems:
    market, grid = scenario.market, scenario.time_grid()
    sources = {("imbalance", key): source for key, source in market.imbalance.sources.items()}
    if market.tariff is not None:
        sources |= {("tariff", key): getattr(market.tariff, key) for key in ("import_price", "export_price")}
    values: dict[str, Array] = {}
    for (section, key), source in sources.items():
        try:
            values[key] = source.sample(grid, quiet)[grid.span(grid.horizon(0, grid.steps))]
        except InputError as error:
            yield from ((("market", section, key), problem) for problem in error.problems)
    faults = {}
    if {"short", "long"} <= set(values):
        faults["imbalance", "`long` is above `short`"] = values["long"] > values["short"]
    if {"import_price", "export_price"} <= set(values):
        cause = "the two prices add up to less than 0, which would pay for importing and exporting at once,"
        faults["tariff", cause] = values["import_price"] + values["export_price"] < 0
    for (section, cause), wrong in faults.items():
        if wrong.any():
            yield ("market", section), f"{cause} at {grid.label(int(np.argmax(wrong)))}"
