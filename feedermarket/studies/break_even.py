"""The price of each demand profile above which a VPP returns to the default."""

import pandas as pd

from feedermarket.agents.vpp import Vpp
from feedermarket.assets.profile_demand import ProfileDemand
from feedermarket.core.errors import InputError
from feedermarket.scenarios.loading import ScenarioSource, load
from feedermarket.scenarios.schema import Scenario
from feedermarket.simulation.model import Simulation


def break_even_prices(scenario: ScenarioSource) -> pd.DataFrame:
    """For the first day: the cost of the plan with a demand on its default, less that with it on another profile.

    The plan is the one made at the demand's gate, and the other demands choose freely. A negative price means that the
    profile is worse than the default even when it is free.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    simulation, rows = Simulation(scenario), []
    for vpp in simulation.vpps:
        for demand in vpp.portfolio.assets:
            if isinstance(demand, ProfileDemand) and len(demand.settings.choices) > 1:
                now, choices = simulation.time_grid.at(-1, demand.settings.choice_gate), demand.settings.choices
                costs = [_cost_with(vpp, demand, index, now) for index in range(len(choices))]
                rows += [
                    (vpp.name, demand.name, choice.name, choice.price, costs[0] - cost + choice.price)
                    for choice, cost in zip(choices[1:], costs[1:], strict=True)
                ]
    if not rows:
        raise InputError(f"{scenario.name}: no VPP has a `profile_demand` of its own with more than one choice")
    return pd.DataFrame(rows, columns=["vpp", "demand", "profile", "price", "break_even_price"])


def _cost_with(vpp: Vpp, demand: ProfileDemand, choice: int, now: int) -> float:
    demand.imposed = {0: choice}
    plan = vpp.scheduler.plan(vpp.reserve_task(now, vpp.context.planning_horizon(now)))
    demand.imposed = {}
    if plan is None:
        raise ArithmeticError(f"the solver found no plan for {vpp.name}")
    return plan.cost
