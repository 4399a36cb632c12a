"""The homes' devices and meters. It is the only writer of their state."""

import math
from collections.abc import Sequence

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.households.loads import Loads
from feedermarket.households.stores import Stores, Street, advanced
from feedermarket.information.context import Context
from feedermarket.information.messages import Envelope, Use
from feedermarket.operation.plant import controllable_limits_mw
from feedermarket.series.rolling import RollingSeries
from feedermarket.series.timegrid import Horizon

LOAD, WHOLE_HOME = "load", "home"
_MOST_HOMES_BY_DEVICE = 1000


class HomePlant:
    """Arrays are by home. `pv_mw` and `stores_mw` are the present interval's power, the latter by kind and unit."""

    def __init__(self, street: Street, loads: Loads, stores: Sequence[Stores], context: Context) -> None:
        settings, population = street.settings, street.population
        self.names, self.buses, self.loads, self.stores = population.names, population.buses, loads, stores
        self._context, count = context, len(population)
        self.sun, self.pv_rating_mw = context.profiles[settings.pv.profile], population.sizes["pv_kw"] / 1000
        self.mva_per_mw = complex(1, math.tan(math.acos(settings.power_factor)))
        self.envelope_mw, self.at_meter = RollingSeries(2, count, fill=np.inf), False
        self.is_live = np.ones(count, bool)
        self.pv_mw, self._load_mw, self._mvar = np.zeros((3, count))
        self.stores_mw = [np.zeros(len(each.homes)) for each in stores]
        self.today_mw: list[Array] = []
        """The net injection in each interval since midnight."""
        self.tally_mwh: dict[tuple[str, str], Array] = {}
        """Since midnight, by kind of device and item of the table `costs`."""
        self._pv_homes = population.having("pv")
        self._with_devices = np.unique(np.concatenate([self._pv_homes, *(each.homes for each in stores)]))
        usual = "device" if count <= _MOST_HOMES_BY_DEVICE else WHOLE_HOME
        self.meters_devices = (settings.meter_rows or usual) == "device"
        rows = {LOAD: np.arange(count), "pv": self._pv_homes} | {each.kind: each.homes for each in stores}
        rows = rows if self.meters_devices else {WHOLE_HOME: rows[LOAD]}
        homes, kinds = np.concatenate(list(rows.values())), np.array(list(rows), object)
        self._meters = {"agent": self.names[homes], "asset": kinds.repeat([*map(len, rows.values())])}
        self._meters["bus"] = self.buses[homes]
        self._generates = np.zeros(count)
        """The share of a home's inverters that is its PV's. The rest is its battery's."""
        battery_mw = population.sizes["battery_kw"] / 1000
        np.divide(self.pv_rating_mw, self.pv_rating_mw + battery_mw, out=self._generates, where=self.pv_rating_mw > 0)

    def accept(self, envelope: Envelope) -> None:
        self.at_meter = envelope.at_meter
        self.envelope_mw.put(envelope.horizon, np.array([envelope.export_mw, envelope.import_mw]))

    def net_range_mw(self, horizon: Horizon, load_mw: Array, homes: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The lowest and the highest net injection that the envelopes allow beside a load, by period."""
        limits_mw = self.envelope_mw.window(horizon.first_step, horizon.end_step)
        tightest_mw = limits_mw[..., :: horizon.steps_per_period]
        for step in range(1, horizon.steps_per_period):
            tightest_mw = np.minimum(tightest_mw, limits_mw[..., step :: horizon.steps_per_period])
        tightest_mw = tightest_mw[:, homes]
        export_mw, import_mw = controllable_limits_mw(tightest_mw, -load_mw) if self.at_meter else tightest_mw
        return -import_mw - load_mw, export_mw - load_mw

    def pv_forecast_mw(self, now: int, horizon: Horizon, homes: Array | slice = slice(None)) -> Array:
        return np.outer(self.pv_rating_mw[homes], np.minimum(self.sun.forecast(now, horizon), 1.0))

    def truth_mw(self, steps: Array) -> tuple[Array, Array]:
        """The load, and what the PV could give, by step."""
        sun = np.minimum([self.sun.truth(step) for step in steps.tolist()], 1.0)
        return self.loads.truth_mw(steps), np.outer(self.pv_rating_mw, sun)

    def by_home(self, stores_mw: Sequence[Array]) -> Array:
        total_mw = np.zeros(len(self.names))
        for each, power_mw in zip(self.stores, stores_mw, strict=True):
            total_mw[each.homes] += power_mw
        return total_mw

    def use(self, interval: Horizon, load_mw: Array, pv_mw: Array, stores_mw: list[Array]) -> Use:
        """Take these powers, as far as the envelopes and any outage allow."""
        lowest_mw, highest_mw = (each[:, 0] for each in self.net_range_mw(interval, load_mw[:, None]))
        self._load_mw, self.pv_mw, self.stores_mw = load_mw, pv_mw * self.is_live, stores_mw
        for each, power_mw in zip(self.stores, stores_mw, strict=True):
            power_mw *= self.is_live[each.homes]
        net_mw = self.pv_mw + self.by_home(stores_mw) - load_mw
        self._give_way(net_mw - np.minimum(np.maximum(net_mw, lowest_mw), highest_mw))
        return Use(self.buses, -load_mw * self.is_live * self.mva_per_mw, self.pv_mw + self.by_home(self.stores_mw))

    def follow_voltage(self, mvar: Array) -> None:
        self._mvar = mvar

    def deliver(self, step: int, curtailed_mw: Array) -> Array:
        interval, hours = self._context.time_grid.horizon(step, step + 1), self._context.time_grid.step_hours
        self._give_way(curtailed_mw)
        for each, power_mw in zip(self.stores, self.stores_mw, strict=True):
            each.energy_mwh, missing_mwh = advanced(each.range(interval), 0, each.energy_mwh, power_mw, hours)
            if each.kind == "battery":
                self._count(each.kind, "wear", np.maximum(power_mw, 0.0) * hours, each.homes)
            else:
                self._count(each.kind, "unserved_ev" if each.kind == "ev" else "unserved_heat", missing_mwh, each.homes)
        available_mw = self.pv_rating_mw * min(self.sun.truth(step), 1.0)
        self._count("pv", "generated", self.pv_mw * hours)
        self._count("pv", "curtailed", (unused_mw := np.maximum(available_mw - self.pv_mw, 0.0)) * hours)
        if len(rows := np.flatnonzero(unused_mw > 1e-12)):
            self._context.record.add("curtailment", step, agent=self.names[rows], curtailed_mw=unused_mw[rows])
        self._count(LOAD, "lost_load", self._load_mw * ~self.is_live * hours)
        load_mw = self._load_mw * self.is_live
        used_mw = self.pv_mw + self.by_home(self.stores_mw)
        self.today_mw.append(net_mw := used_mw - load_mw)
        self._record_meters(step, load_mw, net_mw)
        if np.isfinite(self.envelope_mw.at(step)).any():
            rows, limited_mw = self._with_devices, net_mw if self.at_meter else used_mw
            self._context.record.add(
                "envelope_use", step, agent=self.names[rows], bus=self.buses[rows], p_mw=limited_mw[rows]
            )
        return net_mw

    def close_day(self) -> tuple[Array, dict[tuple[str, str], Array]]:
        """Hand over the day's net injections, by home and step, and its tally."""
        day = np.array(self.today_mw).T, self.tally_mwh
        self.today_mw, self.tally_mwh = [], {}
        return day

    def _count(self, kind: str, item: str, energy_mwh: Array, homes: Array | slice = slice(None)) -> None:
        if (kind, item) not in self.tally_mwh:
            self.tally_mwh[kind, item] = np.zeros(len(self.names))
        self.tally_mwh[kind, item][homes] += energy_mwh

    def _give_way(self, cut_mw: Array) -> None:
        """Lower each home's injection. A battery stops discharging before PV is curtailed, and loads share pro rata."""
        if not np.count_nonzero(cut_mw):
            return
        kinds = list(zip(self.stores, self.stores_mw, strict=True))
        pushing_mw = [np.where(power_mw * cut_mw[each.homes] > 0, power_mw, 0.0) for each, power_mw in kinds]
        total_mw = self.by_home(pushing_mw)
        share = np.minimum(np.divide(cut_mw, total_mw, out=np.zeros(len(cut_mw)), where=total_mw != 0), 1.0)
        self.stores_mw = [
            power_mw - part_mw * share[each.homes] for (each, power_mw), part_mw in zip(kinds, pushing_mw, strict=True)
        ]
        self.pv_mw = np.maximum(self.pv_mw - np.maximum(cut_mw - total_mw, 0.0) * (cut_mw > 0), 0.0)

    def _record_meters(self, step: int, load_mw: Array, net_mw: Array) -> None:
        load_mvar = -load_mw * self.mva_per_mw.imag
        if self.meters_devices:
            p_mw = np.concatenate([-load_mw, self.pv_mw[self._pv_homes], *self.stores_mw])
            battery_mvar = self._mvar * (1 - self._generates)
            stores_mvar = [battery_mvar[each.homes] * (each.kind == "battery") for each in self.stores]
            q_mvar = np.concatenate([load_mvar, (self._mvar * self._generates)[self._pv_homes], *stores_mvar])
            nothing = np.full(len(load_mw) + len(self._pv_homes), np.nan)
            energy_mwh = np.concatenate([nothing, *(each.energy_mwh for each in self.stores)])
        else:
            p_mw, q_mvar, energy_mwh = net_mw, load_mvar + self._mvar, np.full(len(net_mw), np.nan)
        self._context.record.add("meter", step, **self._meters, p_mw=p_mw, q_mvar=q_mvar, energy_mwh=energy_mwh)
