"""A bus with other energy carriers: their stores, demand and trade, and the converters between them and electricity."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from feedermarket.assets.asset import (
    ASSETS,
    Asset,
    AssetPlan,
    AssetSettings,
    Flexibility,
    Frame,
    Outlook,
    Site,
)
from feedermarket.assets.capabilities import Starter
from feedermarket.assets.commitment import Commitment
from feedermarket.assets.hub import model as hub_model
from feedermarket.assets.hub.carriers import CarrierSettings, ConverterSettings, check_hub
from feedermarket.assets.reserve import OptionalReserve, ReserveLimits, ReserveTerms, add_reserve, headroom_mw
from feedermarket.assets.storage.reservoirs import Reservoirs
from feedermarket.core.arrays import Array
from feedermarket.core.settings import Name
from feedermarket.optimize.program import BlockView
from feedermarket.series.timegrid import Horizon


@ASSETS.register("energy_hub")
class EnergyHubSettings(AssetSettings):
    carriers: dict[Name, CarrierSettings]
    converters: tuple[ConverterSettings, ...]
    reserve: OptionalReserve = ReserveTerms()

    @model_validator(mode="after")
    def _every_carrier_has_a_source(self) -> Self:
        check_hub(self.carriers, self.converters)
        return self

    def create(self, site: Site) -> list[Asset]:
        return [EnergyHub(self, site, self.carriers, self.converters, self.reserve)]


class EnergyHub(Asset):
    """Its units are the converters that touch electricity. Boilers come after them in `converters`."""

    def __init__(
        self,
        settings: AssetSettings,
        site: Site,
        carriers: Mapping[str, CarrierSettings],
        converters: Sequence[ConverterSettings],
        reserve: ReserveTerms | None,
    ) -> None:
        super().__init__(settings)
        self.carriers, self._step_hours = dict(carriers), site.time_grid.step_hours
        self.converters = sorted((each for each in converters if each.rating_mw), key=lambda each: not each.electric)
        self.units = sum(each.electric != 0 for each in self.converters)
        self.reserve_terms, self.offers_reserve = reserve, reserve is not None
        self.commitments = [
            None if each.commitment is None else Commitment(each.commitment, self._step_hours, each.rating_mw)
            for each in self.converters
        ]
        self.yields = np.array(
            [[each.carrier_yield * (each.carrier_name == name) for each in self.converters] for name in carriers]
        )
        """By carrier and converter."""
        self.electric, self._rating_mw, self._min_mw, self._cost = (
            np.array([getattr(each, name) for each in self.converters], float)
            for name in ("electric", "rating_mw", "min_mw", "cost")
        )
        self.capacity_mwh = self._by_carrier("capacity_mwh")
        initial_mwh = self.capacity_mwh * self._by_carrier("initial_soc")
        self._stores = Reservoirs(self.capacity_mwh, initial_mwh, self._by_carrier("loss_share_per_hour"))
        self._buy_price, self._sell_price = self._by_carrier("buy_price"), self._by_carrier("sell_price")
        self._buy_limit_mw = np.where(np.isnan(self._buy_price), 0.0, self._by_carrier("buy_limit_mw", np.inf))
        self._sell_limit_mw = np.where(np.isnan(self._sell_price), 0.0, self._by_carrier("sell_limit_mw", np.inf))
        self._demands = [(each.demand_mw, site.profiles[each.demand_profile]) for each in carriers.values()]
        self._inflows = [(each.inflow_mw, site.profiles[each.inflow_profile]) for each in carriers.values()]
        self._ordered_trade_mw, self._ordered_level_mw = np.zeros(len(carriers)), np.zeros(len(self.converters))
        self._at_midnight_mwh = initial_mwh.copy()
        # What calling each direction of reserve does to each carrier. Making less of one that has no demand only
        # means selling less.
        change = np.array([sign * self.yields * self.electric for sign in (1, -1)])[..., : self.units]
        needs_stock = (self.yields < 0) | (self._by_carrier("demand_mw") > 0)[:, None]
        self._draws, self._fills = np.maximum(-change, 0.0) * needs_stock[:, : self.units], np.maximum(change, 0.0)

    @property
    def energy_mwh(self) -> Array:
        return self._stores.energy_mwh

    @property
    def stored_mwh(self) -> float:
        return float(self.energy_mwh.sum())

    def describe(self) -> dict[str, float]:
        return {"rating_mw": max(self._power_limits_mw()), "capacity_mwh": float(self.capacity_mwh.sum())}

    def request_mw(self, now: int, horizon: Horizon, quantile: float) -> tuple[float, float]:
        return self._power_limits_mw()

    def intake(self, block: Any, t: int) -> Any:
        """The power that its converters take, as a Pyomo expression."""
        return sum(block.level[unit, t] for unit in range(self.units) if self.electric[unit] < 0)

    def inflow_profiles(self) -> set[str]:
        return {each.inflow_profile for each in self.carriers.values() if each.inflow_mw}

    def switch(self, block: Any) -> Any:
        return super().switch(block.converter[0] if self.units == 1 else block)

    def starter(self) -> Starter:
        """Its largest generating converter."""
        converters = self.converters
        unit = max(range(self.units), key=lambda u: converters[u].electric * converters[u].rating_mw, default=0)
        if not self.units or converters[unit].electric < 0:
            return Starter(0.0)
        store, rating_mw = int(self.yields[:, unit].argmin()), converters[unit].rating_mw
        if self.yields[store, unit] >= 0:
            return Starter(rating_mw)
        draws = tuple(np.maximum(-self.yields[store, : self.units], 0.0).tolist())
        return Starter(rating_mw, store, -1 / self.yields[store, unit], 0.0, self.capacity_mwh[store], draws)

    def fast_units(self) -> list[tuple[int, float]]:
        return [(u, each.rating_mw - each.min_mw) for u, each in enumerate(self.converters) if each.electric < 0]

    def fast_room_mw(self, unit: int, power_mw: float, hours: float) -> float:
        return -power_mw - self.converters[unit].min_mw

    def fast_headroom(self, block: Any, unit: int, t: int) -> Any:
        on = 0 if self.commitments[unit] is None else block.converter[unit].on[t]
        return block.level[unit, t] - self.converters[unit].min_mw * on

    def formulate(self, block: Any, frame: Frame) -> None:
        if frame.reserves and self.reserve_terms is not None:
            self.reserve_limits = ReserveLimits(self.reserve_terms, frame.reserves)
            add_reserve(block, frame, self.units)
        hub_model.add_converters(block, frame, self.converters, self.commitments)
        self._stores.formulate(block, frame, hub_model.add_carriers(block, frame, self.yields))
        if hasattr(block, "reserve"):
            hub_model.add_backing(block, frame, self._draws, self._fills, self.capacity_mwh)

    def prepare(self, view: BlockView, outlook: Outlook) -> None:
        now, horizon, hours = outlook.now, outlook.horizon, outlook.horizon.period_hours
        able = np.broadcast_to(self.available_share(horizon) > 0, horizon.periods)
        view.level.upper[:] = self._rating_mw[:, None] * able
        view.level.cost[:] = (self._cost[:, None] + outlook.tie_break) * hours
        for commitment, own in self._committed(view):
            commitment.prepare(own, outlook, able)
        view.imported.upper[:], view.exported.upper[:] = self._buy_limit_mw[:, None], self._sell_limit_mw[:, None]
        view.imported.cost[:] = (np.nan_to_num(self._buy_price)[:, None] + outlook.tie_break) * hours
        view.exported.cost[:] = -np.nan_to_num(self._sell_price)[:, None] * hours
        view.demand.lower[:], view.inflow.upper[:] = (
            [
                size_mw * signal.forecast(now, horizon) if size_mw else np.zeros(horizon.periods)
                for size_mw, signal in each
            ]
            for each in (self._demands, self._inflows)
        )
        view.served.cost[:] = view.vented.cost[:] = outlook.tie_break * hours
        view.unserved.cost[:] = self._by_carrier("unserved_price")[:, None] * hours
        self._stores.prepare(view, outlook, self.worth(float(np.median(outlook.price))))
        if self.reserve_limits is not None:
            self.reserve_limits.prepare(view, horizon, view.level.upper[: self.units])
            view.stock.upper[:, 0, :, 0] = self.energy_mwh
            view.space.upper[:, 0, :, 0] = self.capacity_mwh - self.energy_mwh

    def plan(self, view: BlockView, outlook: Outlook) -> AssetPlan:
        on, level_mw = np.ones(view.level.value.shape), view.level.value.copy()
        committed = [index for index, commitment in enumerate(self.commitments) if commitment is not None]
        for index, (commitment, own) in zip(committed, self._committed(view), strict=True):
            on[index] = commitment.plan(own, outlook)
        if outlook.real_time:
            self._ordered_level_mw = level_mw[:, 0]
            self._ordered_trade_mw = view.imported.value[:, 0] - view.exported.value[:, 0]
        reserve_mw = None if self.reserve_limits is None else view.reserve.value.copy()
        power_mw = (self.electric[:, None] * level_mw)[: self.units]
        return AssetPlan(power_mw, reserve_mw, {"on": on, **self._stores.details(view)})

    def room(self, view: BlockView, outlook: Outlook, plan: AssetPlan) -> Flexibility:
        """Only real time has room. Each unit may use an equal part of what its carrier's store and trade leave."""
        units, hours = slice(self.units), outlook.horizon.period_hours
        electric, yields, on = self.electric[units], self.yields[:, units], plan.details["on"][units, 0]
        is_traded = np.isfinite(self._buy_price) | np.isfinite(self._sell_price)
        taken, left = np.where(is_traded, plan.details["value"][:, 0], self._stores.move_values(view))[..., None]
        values = np.where([yields * electric < 0, yields * electric > 0], taken, left)  # for a move up, and one down
        price = electric * (self._cost[units] - (values * yields).sum(1))
        level_mw, energy_mwh = view.level.value[units, 0], plan.details["energy_mwh"][:, 0]
        rise_mw, fall_mw = view.level.upper[units, 0] * on - level_mw, level_mw - self._min_mw[units] * on
        stock_mw = energy_mwh / hours + view.exported.value[:, 0] + view.vented.value[:, 0]
        space_mw = (self.capacity_mwh - energy_mwh) / hours + self._sell_limit_mw - view.exported.value[:, 0]
        sharing = np.maximum((yields != 0).sum(1), 1)
        moves_mw = np.zeros((2, *plan.power_mw.shape))
        for way, sign in enumerate((1, -1) if outlook.real_time else ()):
            held_mw, held_mwh = np.zeros((2, self.units))
            if plan.reserve_mw is not None and self.reserve_limits is not None:
                duties = self.reserve_limits.duties
                held_mw = headroom_mw(duties, sign, plan.reserve_mw)[:, 0]
                held_mwh = np.array([duty.hours * (duty.sign == sign) for duty in duties]) @ plan.reserve_mw[:, :, 0]
            left_mw = [
                (free_mw - rates[way] @ held_mwh / hours) / sharing
                for free_mw, rates in ((stock_mw, self._draws), (space_mw, self._fills))
            ]
            change = sign * yields * electric
            carried_mw = np.where(change < 0, left_mw[0][:, None], left_mw[1][:, None])
            most_mw = np.divide(carried_mw, np.abs(change), out=np.full(change.shape, np.inf), where=change != 0).min(0)
            own_mw = np.where(sign * electric > 0, rise_mw, fall_mw) - held_mw
            moves_mw[way, :, 0] = np.maximum(np.minimum(own_mw, most_mw), 0.0)
        prices = np.broadcast_to(price[..., None], moves_mw.shape)
        return Flexibility(moves_mw[:1], prices[:1], moves_mw[1:], prices[1:])

    def adopt(self, view: BlockView, outlook: Outlook, plan: AssetPlan, take_price: Array, give_price: Array) -> None:
        self._stores.adopt(outlook, plan.details)
        for commitment, on in zip(self.commitments, plan.details["on"], strict=True):
            if commitment is not None:
                commitment.adopt(outlook, on)

    def follow(self, step: int, setpoint_mw: Array) -> Array:
        """Converters that use a carrier share what is stored, arrives or can be bought."""
        units = slice(self.units)
        on = np.array([commitment is None or commitment.ordered_on for commitment in self.commitments[units]])
        level_mw = np.clip(self.electric[units] * setpoint_mw, self._min_mw[units], self._rating_mw[units]) * on
        there_mw = self._stores.kept_mwh(self._step_hours) / self._step_hours + self._buy_limit_mw
        for yields, free_mw in zip(self.yields[:, units], there_mw + _true_mw(self._inflows, step), strict=True):
            used_mw = -np.minimum(yields, 0.0) @ level_mw
            if used_mw > free_mw:
                level_mw[yields < 0] *= min((free_mw + np.maximum(yields, 0.0) @ level_mw) / used_mw, 1.0)
        power_mw: Array = self.electric[units] * level_mw
        return power_mw

    def deliver(self, step: int, power_mw: Array) -> None:
        """A shortfall is met by selling less, by a boiler, by buying, or not at all. A surplus is sold or vented."""
        hours, level_mw = self._step_hours, self._ordered_level_mw.copy()
        level_mw[: self.units] = np.abs(power_mw)
        arriving_mw = _true_mw(self._inflows, step) - _true_mw(self._demands, step)
        ending_mw = self._stores.kept_mwh(hours) / hours + arriving_mw + self.yields @ level_mw
        for c, (name, carrier) in enumerate(self.carriers.items()):
            full_mw, trade_mw = carrier.capacity_mwh / hours, self._ordered_trade_mw[c]
            trade_mw = max(trade_mw, min(-ending_mw[c], 0.0))
            for boiler in self.units + np.flatnonzero(self.yields[c, self.units :]):
                beyond_mw = ending_mw[c] + trade_mw - np.clip(ending_mw[c] + trade_mw, 0.0, full_mw)
                fired_mw = np.clip(level_mw[boiler] - beyond_mw, 0.0, self._rating_mw[boiler])
                ending_mw[c], level_mw[boiler] = ending_mw[c] + fired_mw - level_mw[boiler], fired_mw
            trade_mw = np.clip(trade_mw, -ending_mw[c], full_mw - ending_mw[c])
            trade_mw = np.clip(trade_mw, -self._sell_limit_mw[c], self._buy_limit_mw[c])
            total_mw = ending_mw[c] + trade_mw
            self.count(f"{name}_bought", max(trade_mw, 0.0) * hours, carrier.buy_price or 0.0)
            self.count(f"{name}_sold", max(-trade_mw, 0.0) * hours, -(carrier.sell_price or 0.0))
            self.count(f"{name}_unserved", round(max(-total_mw, 0.0) * hours, 9), carrier.unserved_price)
            self.count(f"{name}_vented", round(max(total_mw - full_mw, 0.0) * hours, 9))
            self.count(f"{name}_made", np.maximum(self.yields[c], 0.0) @ level_mw * hours)
            self.energy_mwh[c] = np.clip(total_mw, 0.0, full_mw) * hours
        for each, commitment, run_mw in zip(self.converters, self.commitments, level_mw.tolist(), strict=True):
            self.count(each.kind, run_mw * hours, each.cost)
            if commitment is not None:
                commitment.deliver(step, self)

    def count_stored(self, gain_mwh: float, reference_price: float) -> None:
        for gain, worth in zip(self.energy_mwh - self._at_midnight_mwh, self.worth(reference_price), strict=True):
            self.count("stored", gain, -worth)
        self._at_midnight_mwh = self.energy_mwh.copy()

    def worth(self, price: float) -> Array:
        """Of a stored MWh of each carrier, where electricity has this price."""
        worths = []
        for carrier, yields in zip(self.carriers.values(), self.yields, strict=True):
            value = (self._cost - self.electric * price) / np.where(yields == 0, 1.0, yields)
            costs = [*value[yields > 0], *([] if carrier.buy_price is None else [carrier.buy_price])]
            least_cost = min(costs, default=np.inf if (yields < 0).any() else 0.0)
            derived = min(value[yields < 0].max(), least_cost) if (yields < 0).any() else least_cost
            given = carrier.sell_price if carrier.stored_value is None else carrier.stored_value
            worths.append(max(derived, 0.0) if given is None else given)
        return np.array(worths)

    def _committed(self, view: BlockView) -> list[tuple[Commitment, BlockView]]:
        blocks = zip(self.commitments, view.block.converter.values(), strict=True)
        return [(commitment, view.program.view(own)) for commitment, own in blocks if commitment is not None]

    def _by_carrier(self, key: str, default: float = np.nan) -> Array:
        values = [getattr(carrier, key) for carrier in self.carriers.values()]
        return np.array([default if value is None else value for value in values], float)

    def _power_limits_mw(self) -> tuple[float, float]:
        return float(self._rating_mw @ (self.electric > 0)), float(self._rating_mw @ (self.electric < 0))


def _true_mw(streams: Sequence[tuple[float, Any]], step: int) -> Array:
    return np.array([size_mw * signal.truth(step) for size_mw, signal in streams])
