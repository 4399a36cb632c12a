"""Checks of the `reserves` section against the rest of a scenario."""

import numpy as np

from feedermarket.core.errors import InputError, suggest
from feedermarket.grid.formulations.redispatch import Redispatcher
from feedermarket.information.reserve_forecaster import sample_reserve
from feedermarket.scenarios.document import Problems
from feedermarket.scenarios.inspection import attempt, owned_assets, quiet
from feedermarket.scenarios.schema import Scenario


def reserve_problems(scenario: Scenario) -> Problems:
    if scenario.reserves.products:
        yield from _timing_problems(scenario)
        yield from _series_problems(scenario)
        yield from _term_problems(scenario)
        yield from _network_problems(scenario)


def _network_problems(scenario: Scenario) -> Problems:
    regulation = scenario.reserves.regulation
    if not regulation.windows or regulation.network == "ac":
        return
    try:
        model = scenario.network.build()
    except InputError:
        return  # listed under `network`
    try:
        Redispatcher(model, scenario.network.limits, np.zeros(0, int), regulation.network)
    except InputError as error:
        others = "`ac`" if scenario.network.sites() is None else "`linear_ac` or `ac`"
        yield ("reserves", "regulation", "network"), f"{error}; use {others}"


def _timing_problems(scenario: Scenario) -> Problems:
    settings, planning, grid = scenario.reserves, scenario.planning, scenario.time_grid()
    if settings.clearing == "co_optimized" and scenario.market.day_ahead is None:
        yield ("reserves", "clearing"), "needs a day-ahead energy auction, and this market design has none"
    if settings.repeat_minutes is None:
        return
    for key in ("repeat_minutes", "repeat_lead_minutes"):
        if getattr(settings, key) % grid.step_minutes:
            yield ("reserves", key), f"must be a whole number of {grid.step_minutes}-minute delivery intervals"
    day_minutes = {grid.day_horizon(day).periods * grid.step_minutes for day in range(scenario.days)}
    if any(minutes % settings.repeat_minutes for minutes in day_minutes):
        yield ("reserves", "repeat_minutes"), f"must divide every day of the run, and these have {day_minutes} minutes"
    if settings.repeats_in_real_time(grid.step_minutes, planning.period_minutes):
        key, reach_minutes = "real_time_minutes", planning.real_time_minutes
    else:
        key, reach_minutes = "horizon_hours", 60 * planning.horizon_hours - planning.period_minutes
    if settings.repeat_minutes + settings.repeat_lead_minutes > reach_minutes:
        yield ("reserves", "repeat_minutes"), f"together with its lead, it reaches beyond `planning.{key}`"


def _series_problems(scenario: Scenario) -> Problems:
    settings, grid = scenario.reserves, scenario.time_grid()
    for index, product in enumerate(settings.products):
        for key in ("need_mw", "upstream_price"):
            yield from attempt(("reserves", "products", index, key), sample_reserve, getattr(product, key), grid, quiet)
    try:
        if settings.call_share is not None and np.nanmax(np.abs(settings.call_share.sample(grid, quiet))) > 1:
            yield ("reserves", "call_share"), "must lie between -1 and 1"
    except InputError as error:
        yield from ((("reserves", "call_share"), problem) for problem in error.problems)


def _term_problems(scenario: Scenario) -> Problems:
    names = [product.name for product in scenario.reserves.products]
    for place, _, asset in owned_assets(scenario):
        for key in ("limit_mw", "limit_share", "price"):
            value = getattr(getattr(asset, "reserve", None), key, None)
            for name in value if isinstance(value, dict) else ():
                if name not in names:
                    yield (*place, "reserve", key, name), f"there is no such reserve product; {suggest(name, names)}"
