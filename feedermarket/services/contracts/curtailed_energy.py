"""Buying, at a fixed price, the wind and sun of another VPP that the grid connection could not export."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from feedermarket.assets.asset import Asset
from feedermarket.assets.capabilities import Absorbing, WeatherDriven
from feedermarket.core.arrays import Array
from feedermarket.core.errors import suggest
from feedermarket.core.settings import Name
from feedermarket.information.context import Context
from feedermarket.information.messages import Award
from feedermarket.operation.portfolio import Portfolio
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, PortfolioProblem, Task
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon
from feedermarket.services.contract import CONTRACTS, Contract, ContractSettings, Means, SimulationView


@CONTRACTS.register("curtailed_energy")
class CurtailedEnergySettings(ContractSettings):
    seller: Name
    """Another VPP, with wind or PV of its own."""
    buyers: Annotated[tuple[Name, ...], Field(min_length=1)]
    """The batteries and hubs that take the energy."""
    price: float = 30.0

    def named_assets(self) -> Iterable[str]:
        return self.buyers

    def obstacles(self, means: Means) -> Iterator[str]:
        others = {vpp.name: vpp for vpp in means.scenario.vpps if vpp.name != means.vpp}
        if self.seller not in others:
            yield f"there is no other VPP '{self.seller}'; {suggest(self.seller, others)}"
        elif not any(asset.kind in ("pv", "wind") for asset in others[self.seller].assets):
            yield f"'{self.seller}' has no wind or PV of its own"
        if means.scenario.tso.export_limit_mw is None:
            yield "nothing would be curtailed, since there is no `tso.export_limit_mw`"
        for name in self.buyers:
            if not isinstance(means.assets[name], Absorbing):
                yield f"'{name}' is a {means.assets[name].kind}, but only a battery or an energy hub can take it"

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> Contract:
        return CurtailedEnergy(self, portfolio, context, model)


class CurtailedEnergy(Contract):
    """The energy goes through the auctions like any other. The contract settles the difference to its own price.

    That is the difference from the day-ahead price, or from the real-time price where there is none.
    """

    def __init__(
        self, settings: CurtailedEnergySettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        super().__init__(settings, portfolio, context, model)
        self._settings, self._limit_mw = settings, model.settings.tso.export_limit_mw or 0.0
        self._buyers = [self.assets[name] for name in dict.fromkeys(settings.buyers) if self.assets[name].units]
        self._day_ahead_price = RollingSeries(fill=np.nan)
        self._volume_mw = 0.0
        """In the last interval delivered."""

    def learn(self, award: Award) -> None:
        if award.auction.market == "day_ahead" and self._buyers:
            zone = self.context.zones.of(np.array([self._buyers[0].bus]))[0]
            self._day_ahead_price.put(award.auction.products, award.prices[zone])

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """Another VPP's surplus can be taken at a fixed price, where that is below the market's.

        taken[t] ≤ the expected surplus[t]
        taken[t] ≤ what the buying devices take, less what earlier contracts count
        cost = Δt·Σ min(contract price - buy price[t], 0)·taken[t]
        """

        def intake(asset: Asset, t: int) -> Any:
            assert isinstance(asset, Absorbing)
            return asset.intake(problem.block_of(asset), t)

        periods, sharing = problem.model.periods, [*self._earlier(), self]
        block.contract, block.taken = self, pyo.Var(periods, within=pyo.NonNegativeReals)
        blocks = [each for each in problem.model.term.values() if getattr(each, "contract", None) in sharing]
        block.used = pyo.Constraint(periods, rule=lambda b, t: b.taken[t] <= sum(intake(a, t) for a in self._buyers))
        if len(sharing) > 1:
            buyers = dict.fromkeys(asset for each in sharing for asset in each._buyers)
            block.shared = pyo.Constraint(
                periods, rule=lambda _, t: sum(each.taken[t] for each in blocks) <= sum(intake(a, t) for a in buyers)
            )

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        now, horizon, seller = task.outlook.now, task.outlook.horizon, self._seller()
        weather_mw = sum(asset.request_mw(now, horizon, 0.5)[0] for asset in _renewables(seller))
        fixed_mva = [each.fixed_forecast_mva(now, horizon) for each in (seller, self.portfolio)]
        fixed_mw = np.vstack([*fixed_mva, self.model.retailer.request(now, horizon).fixed_mva]).real.sum(0)
        view.taken.upper[:] = np.maximum(weather_mw + fixed_mw - self._room_mw(horizon), 0.0)
        view.taken.cost[:] = np.minimum(self._settings.price - task.buy_price, 0.0) * horizon.period_hours

    def deliver(self, step: int) -> None:
        """The volume is what the seller would have lost, had the buyers taken nothing."""
        seller, hours = self._seller(), self.context.time_grid.step_hours
        taken_mw = -sum(np.minimum(self.portfolio.delivered_mw[self.units_of(a)], 0.0).sum() for a in self._buyers)
        taken_mw -= sum(each._volume_mw for each in self._earlier())
        spans = zip(seller.controllable, seller.unit_spans, strict=True)
        produced_mw = sum(
            seller.delivered_mw[units].sum() for asset, units in spans if isinstance(asset, WeatherDriven)
        )
        uncalled_mw = self.delivered_state.export_mw + float(self.model.tso.activated_mw.at(step))
        surplus_mw = uncalled_mw + taken_mw - float(self._room_mw(self.context.time_grid.horizon(step, step + 1))[0])
        volume_mw = self._volume_mw = max(min(surplus_mw, taken_mw, produced_mw), 0.0)
        price = float(self._day_ahead_price.at(step))
        difference = (
            float(self.model.dmo.real_time_price.at(step)) if np.isnan(price) else price
        ) - self._settings.price
        self._day_ahead_price.forget_before(step)
        self.settle(step, np.nan, volume_mw, volume_mw * hours * difference, seller.owner)

    def _room_mw(self, horizon: Horizon) -> Array:
        """What the auctions may export beside the feeder's upward reserve."""
        room_mw: Array = self._limit_mw - self.model.tso.balancing.local_mw(horizon)[1]
        return room_mw

    def _earlier(self) -> list["CurtailedEnergy"]:
        """The VPP's contracts before this one that share a buyer with it."""
        alike = [each for each in self.earlier if isinstance(each, CurtailedEnergy)]
        return [each for each in alike if set(each._buyers) & set(self._buyers)]

    def _seller(self) -> Portfolio:
        return next(vpp.portfolio for vpp in self.model.vpps if vpp.name == self._settings.seller)


def _renewables(portfolio: Portfolio) -> list[Asset]:
    return [asset for asset in portfolio.assets if isinstance(asset, WeatherDriven)]
