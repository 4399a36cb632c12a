"""What homes pay under their tariffs, and the prices that they therefore act on."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array, period_means
from feedermarket.households.planning import Peaks
from feedermarket.households.tariff import TariffPrices
from feedermarket.incentives.community import CommunitySavings
from feedermarket.markets.tariffs import Tariff
from feedermarket.series.timegrid import Horizon, TimeGrid


@dataclass(frozen=True)
class Rates:
    """Per MWh, by home and period, with tax."""

    buy: Array
    sell: Array
    """For a dispatched home these leave out the energy itself, which its aggregator prices."""


class PeakCharge:
    """A peak is paid for on the day that it is set, as far as it tops the billing period's earlier ones."""

    def __init__(self, price_per_mw: Array, mean_steps: int, bills: Array, grid: TimeGrid) -> None:
        self.price_per_mw, self._mean_steps, self._bills, self._grid = price_per_mw, mean_steps, bills, grid
        self._paid_mw, self._bill = np.zeros(len(price_per_mw)), -1

    def bills(self, steps: Array) -> Array:
        bills: Array = self._bills[steps - self._grid.first_step]
        return bills

    def reached_mw(self, step: int, imported_mw: Array) -> Array:
        """In the billing period of a step, given the imports of its day so far."""
        whole = imported_mw.shape[1] // self._mean_steps * self._mean_steps
        today_mw = period_means(imported_mw[:, :whole], self._mean_steps).max(1, initial=0.0)
        reached_mw: Array = np.maximum(today_mw, self._paid_mw * (self.bills(np.array(step)) == self._bill))
        return reached_mw

    def charge(self, step: int, imported_mw: Array) -> Array:
        before_mw = self.reached_mw(step, imported_mw[:, :0])
        self._paid_mw, self._bill = self.reached_mw(step, imported_mw), int(self.bills(np.array(step)))
        charge: Array = self.price_per_mw * (self._paid_mw - before_mw)
        return charge


class Billing:
    """Imports and exports are netted within a delivery interval. Arrays are by home."""

    def __init__(
        self, tariffs: list[TariffPrices], chosen: Array, at_market: Array, network: Tariff | None, grid: TimeGrid
    ) -> None:
        """`chosen` is each home's place in `tariffs`. A home `at_market` gets its energy from its aggregator."""
        self._tariffs, self._chosen, self._at_market = tariffs, chosen, at_market
        self._network, self._grid = network, grid
        self._tax, self._tax_share = 1000 * self._by_home("tax_per_kwh"), self._by_home("tax_share")
        self._nets = self._by_home("net_metering") & ~at_market
        self.community_savings = CommunitySavings()
        self._so_far = np.zeros((4, len(chosen)))
        """In the billing period: MWh imported, MWh exported, what netting all would add, and what it has added."""
        self._peaks = [
            PeakCharge(1000 * own.peak_price_per_kw * (chosen == index), steps, each.bills, grid)
            for index, each in enumerate(tariffs)
            for own, steps in [(each.tariff, max(each.tariff.peak_minutes // grid.step_minutes, 1))]
            if own.peak_price_per_kw
        ]
        if network is not None and network.peak_price_per_mw:
            price = np.full(len(chosen), network.peak_price_per_mw)
            bills = network.bills(grid.horizon(grid.first_step, grid.last_step))
            self._peaks.append(PeakCharge(price, network.peak_steps, bills, grid))

    def charge(self, day: int, net_mw: Array, wholesale: Array) -> dict[str, Array]:
        """The parts of a day's bill. What a home receives is negative. `wholesale` is by step."""
        steps = self._grid.day_horizon(day)
        imported_mw = np.maximum(-net_mw, 0.0)
        flows_mwh = np.array([imported_mw, np.maximum(net_mw, 0.0)]) * steps.period_hours
        prices = self._prices(steps, wholesale)
        # By direction, home and kind of price: the flow's worth at that price.
        worth = np.zeros((2, len(net_mw), prices.shape[1]))
        for index, own in enumerate(prices):
            worth[:, self._chosen == index] = flows_mwh[:, self._chosen == index] @ own.T
        totals_mwh, at_retail = flows_mwh.sum(-1), ~self._at_market
        netted = self._net_metering(steps.first_step, totals_mwh, worth[1, :, 0] - worth[1, :, 1])
        parts = {
            "energy": worth[0, :, 0] * at_retail - netted,
            "feed_in": -worth[1, :, 1] * at_retail,
            "standing": self._by_home("standing_charge_per_day"),
            "network": worth[0, :, 2] + worth[1, :, 3],
            "peak": sum((each.charge(steps.first_step, imported_mw) for each in self._peaks), np.zeros(len(net_mw))),
        }
        levy = self._tax * totals_mwh[0]
        energy = np.where(at_retail, parts["energy"], flows_mwh[0] @ wholesale)
        taxed = energy + parts["standing"] + worth[0, :, 2] + parts["peak"] + levy
        savings = self.community_savings.amounts
        return (
            parts
            | {"tax": levy + self._tax_share * taxed}
            | ({} if savings is None else {"community": -savings.sum(1)})
        )

    def retail_meters(self, periods: Horizon, net_mw: Array, wholesale: Array) -> Array:
        """What a community matches, and the prices of energy that it replaces. Net metering keeps a home out."""
        prices = period_means(self._prices(periods, wholesale)[:, :2], periods.steps_per_period)[self._chosen]
        net_mwh = period_means(net_mw, periods.steps_per_period) * periods.period_hours * ~self._nets[:, None]
        return np.array([net_mwh, *prices.swapaxes(0, 1)])

    def rates(self, homes: Array, horizon: Horizon, wholesale: Array, exports_more: Array) -> Rates:
        """What one more MWh costs and earns. `exports_more` tells who will end the billing period as an exporter.

        Under net metering an importer's exports earn the import price, and an exporter's imports in effect cost the
        export price.
        """
        prices = period_means(self._prices(horizon, wholesale), horizon.steps_per_period)[self._chosen[homes]]
        energy, feed_in, network, network_export = prices.swapaxes(0, 1)
        with_tax = 1 + self._tax_share[homes, None]
        hour = self._grid.clock_minutes(horizon.starts) // 60
        buy, sell = self.community_savings.expected(energy, feed_in, homes, hour)
        buy = energy * with_tax + (buy - energy)
        if (nets := self._nets[homes, None]).any():
            buy, sell = np.where(nets, energy * with_tax, buy), np.where(nets, feed_in, sell)
            surplus = exports_more[:, None]
            netting = (energy - feed_in).mean(1, keepdims=True) * with_tax
            buy = np.where(nets & surplus, buy - netting, buy)
            sell = np.where(nets & ~surplus, feed_in + (energy - feed_in) * with_tax, sell)
        if (at_market := self._at_market[homes, None]).any():
            buy = np.where(at_market, (with_tax - 1) * period_means(wholesale, horizon.steps_per_period), buy)
            sell = np.where(at_market, 0.0, sell)
        return Rates(buy + (network + self._tax[homes, None]) * with_tax, sell - network_export)

    def balance_mwh(self, step: int) -> Array:
        """Exports less imports on the billing period's settled days."""
        balance_mwh: Array = (self._so_far[1] - self._so_far[0]) * ~self._begins_bill(self._grid.day_of(step))
        return balance_mwh

    def peaks(self, homes: Array, horizon: Horizon, today_mw: Array) -> Peaks | None:
        """Given the net injections of the day so far. Two charges on one home count as one, with the shorter period."""
        charges = [each for each in self._peaks if each.price_per_mw[homes].any()]
        if not charges:
            return None
        price = np.sum([each.price_per_mw for each in charges], axis=0) * (1 + self._tax_share)
        reached_mw = np.min(
            [
                np.where(each.price_per_mw > 0, each.reached_mw(horizon.first_step, np.maximum(-today_mw, 0.0)), np.inf)
                for each in charges
            ],
            axis=0,
        )
        begins = np.any([np.diff(each.bills(horizon.starts)) != 0 for each in charges], axis=0)
        return Peaks(price[homes], np.where(price > 0, reached_mw, 0.0)[homes], np.append(0, begins.cumsum()))

    def _prices(self, horizon: Horizon, wholesale: Array) -> Array:
        """By tariff, kind and step: energy imported, energy exported, the network for imports, and for exports."""
        steps = self._grid.horizon(horizon.first_step, horizon.end_step)
        prices = np.zeros((len(self._tariffs), 4, steps.periods))
        prices[:, :3] = [each.over(steps.starts, wholesale) for each in self._tariffs]
        if self._network is not None:
            prices[:, 2:] += self._network.energy_prices(steps)
        return prices

    def _net_metering(self, step: int, totals_mwh: Array, gap: Array) -> Array:
        """Today's part of: (what exports would gain at the import price)·min(1, imports / exports)."""
        so_far = self._so_far
        so_far[:, self._begins_bill(self._grid.day_of(step))] = 0.0
        so_far[:3] += totals_mwh[0], totals_mwh[1], gap
        share = np.divide(so_far[0], so_far[1], out=np.ones(len(gap)), where=so_far[1] > so_far[0])
        today: Array = (so_far[2] * share - so_far[3]) * self._nets
        so_far[3] += today
        return today

    def _begins_bill(self, day: int) -> Array:
        first = self._grid.day_start(day) - self._grid.first_step
        begins: Array = np.array([each.bills[first] != each.bills[first - 1] for each in self._tariffs])[self._chosen]
        return begins

    def _by_home(self, key: str) -> Array:
        values: Array = np.array([getattr(each.tariff, key) for each in self._tariffs])[self._chosen]
        return values
