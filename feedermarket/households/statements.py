"""Each home's day: its bill, its real costs, and what it gained over being left alone."""

from collections.abc import Mapping

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.households.billing import Billing
from feedermarket.households.plant import HomePlant
from feedermarket.households.rules import RuledHomes
from feedermarket.households.settings import HouseholdSettings
from feedermarket.households.stored_value import StoredValue
from feedermarket.households.stores import Stores
from feedermarket.information.context import Context
from feedermarket.series.timegrid import Horizon
from feedermarket.settlement.ledger import DSO

GOVERNMENT = "government"
_ITEMS = {
    "energy": ("retail_energy", None),
    "feed_in": ("retail_feed_in", None),
    "standing": ("standing_charge", None),
    "network": ("network_energy", DSO),
    "peak": ("network_peak", DSO),
    "tax": ("tax", GOVERNMENT),
    "community": ("community_saving", None),
}
"""By part of a bill: its item in the ledger, and who gets it unless the supplier does."""


class Statements:
    """A home's `gain` is against its twin: the same home on the same tariff, unmanaged and with no envelope."""

    def __init__(
        self,
        supplier: str,
        settings: HouseholdSettings,
        plant: HomePlant,
        billing: Billing,
        twins_billing: Billing,
        reference_price: float,
        context: Context,
    ) -> None:
        self._supplier, self._plant, self._billing, self._context = supplier, plant, billing, context
        self._reference_price, everyone = reference_price, np.arange(len(plant.names))
        unserved = 1000 * settings.unserved_price_per_kwh
        self._prices = {
            "wear": 1000 * settings.battery.wear_per_kwh,
            "unserved_ev": unserved,
            "unserved_heat": unserved,
        }
        self._twins, self._twins_billing = RuledHomes(plant, everyone, everyone < 0), twins_billing
        self._opening_mwh = [each.energy_mwh for each in plant.stores]
        self._twins_mwh = list(self._opening_mwh)
        self._stored = StoredValue(plant, twins_billing, unserved, reference_price, context)

    def settle(
        self,
        day: int,
        wholesale: Array,
        net_mw: Array,
        tally: Mapping[tuple[str, str], Array],
        received: Mapping[str, Array],
        lost_load: Array,
    ) -> None:
        """`wholesale` is by step, `received` what the aggregator pays by item, and `lost_load` what outages cost."""
        context, plant, steps = self._context, self._plant, self._context.time_grid.day_horizon(day)
        parts = self._billing.charge(day, net_mw, wholesale)
        for part, amounts in parts.items():
            item, payee = _ITEMS[part]
            context.ledger.collect(steps.first_step, plant.names, payee or self._supplier, item, amounts)
        for item, amounts in received.items():
            context.ledger.collect(steps.first_step, plant.names, self._supplier, item, -amounts)
        parts["aggregator"] = -sum(received.values(), np.zeros(len(net_mw)))
        total = np.sum(list(parts.values()), axis=0)

        costs = {
            key: lost_load if key[1] == "lost_load" else self._prices.get(key[1], 0.0) * tally[key] for key in tally
        }
        for (kind, item), energy_mwh in tally.items():
            self._record_costs(steps, kind, item, energy_mwh, costs[kind, item])
        for each, opening_mwh in zip(plant.stores, self._opening_mwh, strict=True):
            gain_mwh = self._as_electricity(each, each.energy_mwh - opening_mwh, steps)
            self._record_costs(steps, each.kind, "stored", gain_mwh, -self._reference_price * gain_mwh)
        self._opening_mwh = [each.energy_mwh for each in plant.stores]

        device_cost, (twin_total, twin_cost) = np.sum(list(costs.values()), axis=0), self._twin(day, steps, wholesale)
        stored_value, twin_stored_value = self._stored.close_day(steps.end_step, self._twins_mwh)
        gain = (twin_total + twin_cost - twin_stored_value) - (total + device_cost - stored_value)
        unserved_mwh = sum((tally[key] for key in tally if key[1].startswith(("unserved", "lost"))), 0 * total)
        energies_mwh = {
            "import_kwh": np.maximum(-net_mw, 0.0).sum(1) * steps.period_hours,
            "export_kwh": np.maximum(net_mw, 0.0).sum(1) * steps.period_hours,
            "pv_kwh": tally["pv", "generated"],
            "curtailed_kwh": tally["pv", "curtailed"],
            "unserved_kwh": unserved_mwh,
        }
        money = {
            "total": total,
            **parts,
            "device_cost": device_cost,
            "stored_value": stored_value,
            "unmanaged_total": twin_total,
            "gain": gain,
        }
        context.record.add(
            "bills",
            steps.first_step,
            home=plant.names,
            **{name: amounts + 0.0 for name, amounts in money.items()},
            **{name: 1000 * energy_mwh for name, energy_mwh in energies_mwh.items()},
        )

    def _twin(self, day: int, steps: Horizon, wholesale: Array) -> tuple[Array, Array]:
        """The twins' bills, and their real costs."""
        load_mw, pv_mw = self._plant.truth_mw(steps.starts)
        no_limit = np.broadcast_to(-np.inf, load_mw.shape)
        net_mw, outcomes = self._twins.run(steps, None, pv_mw - load_mw, no_limit, self._twins_mwh)
        cost = np.zeros(len(net_mw))
        for each, outcome in zip(self._plant.stores, outcomes, strict=True):
            cost[each.homes] += self._prices["unserved_ev"] * outcome.unserved_mwh
        self._twins_mwh = [outcome.closing_mwh for outcome in outcomes]
        total = np.sum(list(self._twins_billing.charge(day, net_mw, wholesale).values()), axis=0)
        return total, cost

    def _as_electricity(self, stores: Stores, gain_mwh: Array, steps: Horizon) -> Array:
        """By home. A building's heat counts as the electricity that its pump needed for it that day."""
        by_home = np.zeros(len(self._plant.names))
        cop = np.mean(stores.range(steps).charge_efficiency) if stores.kind == "heat_pump" else 1.0
        by_home[stores.homes] = gain_mwh / cop
        return by_home

    def _record_costs(self, steps: Horizon, kind: str, item: str, energy_mwh: Array, cost: Array) -> None:
        if len(homes := np.flatnonzero(np.abs(energy_mwh) > 1e-12)):
            columns = {"asset": kind, "item": item, "energy_mwh": energy_mwh[homes], "cost": cost[homes]}
            self._context.record.add("costs", steps.first_step, agent=self._plant.names[homes], **columns)
