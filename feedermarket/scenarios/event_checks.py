"""Checks of a scenario's events and regulation windows against its assets, network and calendar."""

from itertools import pairwise

from feedermarket.core.errors import InputError, suggest
from feedermarket.operation.regulation_signal import window_signal
from feedermarket.scenarios.document import Problems
from feedermarket.scenarios.inspection import owned_assets, quiet
from feedermarket.scenarios.schema import Scenario


def event_problems(scenario: Scenario) -> Problems:
    grid = scenario.time_grid()
    step_s, assets = 60 * grid.step_minutes, [(owner, asset) for _, owner, asset in owned_assets(scenario)]
    lines = (
        scenario.network.build().lines_in_service()
        if any(event.line is not None for event in scenario.events)
        else None
    )
    for index, event in enumerate(scenario.events):
        place, (start_s, end_s) = ("events", index), event.span_s(grid)
        if not 0 <= start_s < grid.steps * step_s:
            yield (*place, "day"), f"is outside the run, which is {grid.start} to {grid.date_of(grid.days - 1)}"
        if event.line is not None and lines is not None:
            if not lines.get(event.line):
                yield (*place, "line"), f"the network has no line {event.line} in service"
            if start_s % step_s or (event.minutes is not None and end_s % step_s):
                yield place, f"a line outage must begin and end with a {grid.step_minutes}-minute delivery interval"
        for name in event.assets if assets else ():
            found = [(owner, asset) for owner, asset in assets if name in (asset.name, f"{owner}/{asset.name}")]
            if not found:
                known = [f"{owner}/{asset.name}" for owner, asset in assets]
                yield (*place, "assets"), f"there is no asset '{name}'; {suggest(name, known)}"
            elif len(found) > 1:
                yield (*place, "assets"), f"several agents have an asset '{name}'; write, say, '{found[0][0]}/{name}'"
            elif event.kind == "cloud" and found[0][1].kind not in ("pv", "wind"):
                yield (*place, "assets"), f"'{name}' is a {found[0][1].kind}, and a cloud acts on pv or wind"
            elif found[0][1].kind == "load":
                yield (*place, "assets"), f"'{name}' is an inflexible load, which has no unit to lose or to slow"


def regulation_problems(scenario: Scenario) -> Problems:
    settings, grid, place = scenario.reserves.regulation, scenario.time_grid(), ("reserves", "regulation")
    if not settings.windows:
        return
    if not any(product.regulates for product in scenario.reserves.products):
        yield (*place, "windows"), "need a reserve product with `regulates: true`"
    if (settings.redispatch_seconds or 0) % settings.tick_seconds:
        yield (*place, "redispatch_seconds"), "must be a whole number of ticks"
    if 60 * grid.step_minutes % settings.tick_seconds:
        yield (*place, "tick_seconds"), f"must divide the {grid.step_minutes}-minute delivery interval"
        return
    for index, window in enumerate(settings.windows):
        if not window.spans(grid):
            yield (*place, "windows", index, "day"), "is outside the run"
        if any((60 * int(clock[:2]) + int(clock[3:])) % grid.step_minutes for clock in (window.start, window.end)):
            yield (*place, "windows", index), f"must begin and end with a {grid.step_minutes}-minute delivery interval"
    spans = sorted(span for window in settings.windows for span in window.spans(grid))
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        yield (*place, "windows"), "must not overlap"
    for place_of_asset, _, asset in owned_assets(scenario):
        cost = getattr(getattr(asset, "reserve", None), "regulation_cost", 0.0)
        if cost + settings.movement_cost >= settings.unmet_cost:
            cause = (
                "with `movement_cost` it is not below `unmet_cost`, so the unit would sell regulation and never move"
            )
            yield (*place_of_asset, "reserve", "regulation_cost"), cause
    try:
        for span in spans if settings.signal.series is not None else ():
            window_signal(settings, grid, span, scenario.seed, quiet)
    except InputError as error:
        yield from (((*place, "signal", "series"), problem) for problem in error.problems)
