"""Each kind of device in hindsight. It can do all that the device can, at no higher cost, and perhaps more.

Generators, converters and solar thermal blocks have no ramps, least outputs or costs of being on, and a block is always
at its best efficiency. A battery may share an interval between charging and discharging, and the vehicles that are
plugged in are one store. Any part of a block of demand may be cut, a day may blend its profiles, and homes may spill
heat.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from feedermarket.assets.asset import Asset
from feedermarket.assets.compensation import CapacitorBank, Condenser
from feedermarket.assets.curtailable_load import CurtailableLoad, CurtailableLoadSettings
from feedermarket.assets.demand_response import DemandResponse, DemandResponseSettings
from feedermarket.assets.generator import Generator
from feedermarket.assets.hub.energy_hub import EnergyHub
from feedermarket.assets.profile_demand import ProfileDemand, ProfileDemandSettings
from feedermarket.assets.renewable import PvSettings, Renewable
from feedermarket.assets.solar_thermal import SolarThermal, SolarThermalSettings
from feedermarket.assets.storage.battery import Battery, BatterySettings
from feedermarket.assets.storage.ev_fleet import EvFleet, VehicleSettings
from feedermarket.assets.storage.shiftable_load import ShiftableLoad, ShiftableLoadSettings
from feedermarket.series.source import SeriesSource
from feedermarket.studies.hindsight.program import UNSERVED, Program, Terms


def _renewable(program: Program, asset: Renewable, settings: PvSettings) -> Terms:
    available_mw = settings.rating_mw * program.truth(settings.profile).clip(max=1.0)
    return [(1.0, program.flow(available_mw, settings.marginal_cost))]


def _generator(program: Program, asset: Generator, settings: object) -> Terms:
    """Without its ramps, its least output, and the costs of being on."""
    return [(1.0, program.flow(asset.settings.rating_mw, asset.settings.marginal_cost))]


def _battery(program: Program, asset: Battery, settings: BatterySettings) -> Terms:
    """It may share an interval between charging and discharging."""
    charge, discharge = program.flow(settings.power_mw), program.flow(settings.power_mw, settings.wear_cost)
    program.limit([(1.0, charge), (1.0, discharge)], upper=settings.power_mw)
    gain = [(settings.charge_efficiency, charge), (-1 / settings.discharge_efficiency, discharge)]
    limits_mwh = settings.min_soc * settings.capacity_mwh, settings.max_soc * settings.capacity_mwh
    program.store(gain, limits_mwh, asset.stored_mwh, program.reference_price)
    return [(1.0, discharge), (-1.0, charge)]


def _vehicles(program: Program, asset: EvFleet, settings: VehicleSettings) -> Terms:
    """The vehicles that are plugged in are one store, whose content is minus what they lack."""
    edges, stays = np.append(program.steps, program.steps[-1] + 1), asset.all_sessions
    stays = stays.where((stays.departure > edges[0]) & (stays.arrival <= edges[-1]))
    arrival, departure, need_mwh = stays.arrival[:, None], stays.departure[:, None], stays.need_mwh[:, None]
    there = (arrival <= edges) & (edges < departure)
    fed_back_mwh = (edges - arrival) * program.hours * settings.discharge_mw / settings.efficiency
    most_lacking_mwh = (there * np.minimum(need_mwh + fed_back_mwh, settings.usable_mwh)).sum(0)
    plugged = there.sum(0)[:-1]
    charge = program.flow(plugged * settings.charge_mw)
    discharge = program.flow(plugged * settings.discharge_mw, settings.wear_cost)
    leaving_mw = (departure == edges[1:]).sum(0) * settings.usable_mwh / program.hours
    unserved = program.flow(leaving_mw, settings.unserved_price, UNSERVED)
    program.store(
        [(settings.efficiency, charge), (-1 / settings.efficiency, discharge), (1.0, unserved)],
        (-most_lacking_mwh, 0.0),
        asset.stored_mwh - asset.units * settings.target_soc * settings.capacity_mwh,
        program.reference_price,
        inflow_mw=-(need_mwh * (arrival == edges[1:])).sum(0) / program.hours,
    )
    return [(1.0, discharge), (-1.0, charge)]


def _shiftable(program: Program, asset: ShiftableLoad, settings: ShiftableLoadSettings) -> Terms:
    peak_mw = settings.shiftable_share * settings.peak_mw
    shift_mw, reach_mwh = peak_mw * program.truth(settings.profile), settings.shift_hours * peak_mw
    is_midnight = np.diff(program.day, prepend=-1, append=-1) != 0
    more, less = program.flow(shift_mw), program.flow(shift_mw, settings.discomfort_cost)
    lost = program.flow(is_midnight[1:] * reach_mwh / program.hours, settings.lost_load_price, UNSERVED)
    limits_mwh = -reach_mwh * ~is_midnight, reach_mwh
    program.store([(1.0, more), (-1.0, less), (1.0, lost)], limits_mwh, 0.0, program.reference_price)
    return [(1.0, less), (-1.0, more)]


def _curtailable(program: Program, asset: CurtailableLoad, settings: CurtailableLoadSettings) -> Terms:
    most_mw = settings.curtailable_share * settings.peak_mw * program.truth(settings.profile)
    return [(1.0, program.flow(most_mw, settings.curtailment_cost))]


def _demand_response(program: Program, asset: DemandResponse, settings: DemandResponseSettings) -> Terms:
    """Any part of its block may be cut."""
    load_mw, share = settings.peak_mw * program.truth(settings.profile), settings.reducible_share
    reduced = program.flow(share * load_mw, settings.reduction_cost)
    return [(1.0, reduced), (1.0, program.flow(np.minimum((1 - share) * load_mw, settings.cut_mw), settings.cut_cost))]


def _profile_demand(program: Program, asset: ProfileDemand, settings: ProfileDemandSettings) -> Terms:
    """A day may blend the profiles, and has no ramps. The inflexible part is the first profile."""
    lp, days, hours = program.lp, len(program.days), program.hours
    sampled = [
        SeriesSource(daily=each.demand_mw).sample(program.grid, lambda message: None) for each in settings.choices
    ]
    profiles_mw = np.array(sampled)[:, program.steps - program.grid.first_step]
    prices = np.array([[each.price] for each in settings.choices])
    weight = lp.variables("weight", (len(prices), days), 0.0, 1.0, prices)
    lp.put(lp.constraints("one choice", days, lower=1.0, upper=1.0), weight, 1.0)
    more, less = program.flow(np.inf), program.flow(np.inf)
    lost = program.flow(np.inf, settings.lost_load_price, UNSERVED)
    for sign in (1, -1):  # sign·(demand - blend) ≤ band·blend
        rows = lp.constraints("band", len(more), [(sign, more), (-sign, less)], upper=-sign * profiles_mw[0])
        lp.put(rows, weight[:, program.day], -(sign + settings.band_share) * profiles_mw)
    rows = lp.constraints("energy", days, lower=-hours * np.bincount(program.day, profiles_mw[0]))[program.day]
    for columns, per_mw in ((more, 1.0), (less, -1.0), (lost, 1.0), (weight[:, program.day], -profiles_mw)):
        lp.put(rows, columns, hours * per_mw)
    return [(1.0, less), (-1.0, more)]


def _solar_thermal(program: Program, asset: SolarThermal, settings: SolarThermalSettings) -> Terms:
    """Always at its best efficiency, and with no heat for starting."""
    storage_mw = np.inf if settings.storage_mw is None else settings.storage_mw
    power = program.flow(settings.rating_mw, settings.marginal_cost)
    charge, discharge = program.flow(storage_mw), program.flow(storage_mw)
    best = max(efficiency for _, efficiency in settings.efficiency_curve)
    field_mw = settings.field_mw * program.truth(settings.profile).clip(max=1.0)
    program.limit([(1 / best, power), (1.0, charge), (-1.0, discharge)], upper=field_mw)
    gain = [(settings.charge_efficiency, charge), (-1 / settings.discharge_efficiency, discharge)]
    worth, kept = asset.worth(program.reference_price), (1 - settings.loss_share_per_hour) ** program.hours
    program.store(gain, (0.0, settings.capacity_mwh), asset.stored_mwh, worth, kept=kept)
    return [(1.0, power)]


def _hub(program: Program, asset: EnergyHub, settings: object) -> Terms:
    """Its converters have no least level, and no costs of being on."""
    levels = [program.flow(each.rating_mw, each.cost) for each in asset.converters]
    ratings_mw, worths = [each.rating_mw for each in asset.converters], asset.worth(program.reference_price)
    for index, (carrier, yields) in enumerate(zip(asset.carriers.values(), asset.yields, strict=True)):
        demand_mw = carrier.demand_mw * program.truth(carrier.demand_profile)
        inflow_mw = carrier.inflow_mw * program.truth(carrier.inflow_profile)
        unserved = program.flow(demand_mw - yields.clip(max=0.0) @ ratings_mw, carrier.unserved_price, UNSERVED)
        gain = [*zip(yields.tolist(), levels, strict=True), (1.0, unserved), (-1.0, program.flow(np.inf, activity=0.1))]
        trades = (1.0, carrier.buy_price, carrier.buy_limit_mw), (-1.0, carrier.sell_price, carrier.sell_limit_mw)
        for sign, price, limit_mw in trades:
            if price is not None:
                gain.append((sign, program.flow(np.inf if limit_mw is None else limit_mw, sign * price)))
        limits_mwh, kept = (0.0, carrier.capacity_mwh), (1 - carrier.loss_share_per_hour) ** program.hours
        program.store(gain, limits_mwh, asset.energy_mwh[index], worths[index], inflow_mw - demand_mw, kept)
    return [(each.electric, level) for each, level in zip(asset.converters, levels, strict=True) if each.electric]


def _condenser(program: Program, asset: Condenser, settings: object) -> Terms:
    return [(-1.0, program.flow(asset.settings.losses_mw))]


RELAXATIONS: dict[type[Asset], Callable[[Program, Any, Any], Terms]] = {
    Renewable: _renewable,
    Generator: _generator,
    Battery: _battery,
    EvFleet: _vehicles,
    ShiftableLoad: _shiftable,
    CurtailableLoad: _curtailable,
    DemandResponse: _demand_response,
    ProfileDemand: _profile_demand,
    SolarThermal: _solar_thermal,
    EnergyHub: _hub,
    Condenser: _condenser,
    CapacitorBank: lambda program, asset, settings: [],
}
"""By the asset's exact class, since a subclass may do what its parent cannot."""
