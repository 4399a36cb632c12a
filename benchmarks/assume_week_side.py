"""The peer's half of `market_week.py`. It runs in ASSUME's own environment and calls only its public classes."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
from assume import World
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.common.market_objects import MarketConfig, MarketProduct
from dateutil import rrule

HOUR, DAY = timedelta(hours=1), timedelta(days=1)

fleet = json.loads(Path("fleet.json").read_text())
first = datetime.fromisoformat(fleet["start"]) - DAY
end = first + (fleet["days"] + 1) * DAY
index = pd.date_range(first, end + DAY, freq="h")
world = World(export_csv_path="assume", log_level="ERROR")
world.setup(start=first, end=end, simulation_id="week", save_frequency_hours=24)
gates = rrule.rrule(rrule.DAILY, dtstart=first + 12 * HOUR, until=end, cache=True)
products = [MarketProduct(HOUR, 24, 12 * HOUR)]
world.add_market_operator("exchange")
world.add_market("exchange", MarketConfig("day_ahead", gates, HOUR, "pay_as_clear", products))
for owner, units in fleet["owners"].items():
    world.add_unit_operator(owner)
    for name, rating_mw, cost in units:
        terms = {"technology": "engine", "max_power": rating_mw, "additional_cost": cost}
        terms["bidding_strategies"] = {"day_ahead": "powerplant_energy_naive"}
        world.add_unit(name, "power_plant", owner, terms, PowerplantForecaster(index, fuel_prices={"others": 0}))
terms = {"technology": "demand", "min_power": 0, "max_power": -max(fleet["demand_mw"])}
terms["bidding_strategies"] = {"day_ahead": "demand_energy_naive"}
demand = pd.Series([-fleet["demand_mw"][time.hour] for time in index], index)
world.add_unit_operator("town")
world.add_unit("town", "demand", "town", terms, DemandForecaster(index, demand=demand))
world.run()
