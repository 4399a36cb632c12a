"""Whether a valid scenario's numbers are of a size that fits their use. Most that do not are in kW, or per kWh.

- An asset gets a warning if it alone would load a line or a transformer to more than 3 times its rating, or if it
  exceeds the short-circuit power at its bus. The 30 largest assets are judged, on the run's first seven days.
- Inflexible load is refused if no power flow exists under it, even with the help of the VPPs' assets.
- A price below 1 per MWh with no stated unit gets a warning. A price in cents per kWh, such as 30, cannot be told from
  one per MWh.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from math import acos, tan

import numpy as np

from feedermarket.assets.asset import AssetSettings
from feedermarket.core.arrays import Array
from feedermarket.core.errors import InputError
from feedermarket.core.kilo import kilo_twin
from feedermarket.grid.model import DivergedError, NetworkModel
from feedermarket.scenarios.inspection import owned_assets, quiet
from feedermarket.scenarios.schema import Scenario
from feedermarket.series.profiles import Profiles
from feedermarket.series.source import SeriesSource

_SIZE_KEYS = ("peak_mw", "rating_mw", "power_mw", "discharge_mw", "charge_mw")
_JUDGED_DAYS = 7
_JUDGED_ASSETS = 30
"""The largest. Each costs a power flow."""
_PROBE_SHARE = 1e-4
"""Of an asset's size: so little that the network's response is linear."""
_FAR_BEYOND = 3.0
"""Times a rating. Studies of congestion overload a feeder on purpose, but seldom by more with one asset."""
_LOWEST_PRICE_PER_MWH = 1.0


@dataclass(frozen=True)
class _Size:
    asset: AssetSettings
    owner: str
    place: str
    key: str
    by_step_mw: Array
    peak_mw: float
    """The rating itself, unless the user's own profile scales it."""

    def __str__(self) -> str:
        return f"the {self.asset.kind} '{self.asset.name}' of '{self.owner}' at {self.place}"

    @property
    def advice(self) -> str:
        profile = getattr(self.asset, "profile", None)
        if self.peak_mw > 3 * getattr(self.asset, self.key):
            return f"check the `unit` of its profile '{profile}'"
        return f"if `{self.key}` is meant in kW, write `{kilo_twin(self.key)}`"


def check_plausibility(
    scenario: Scenario, network: NetworkModel, profiles: Profiles, warn: Callable[[str], None]
) -> None:
    """Refuse loads under which no power flow exists, and warn of sizes and prices that look a thousand times off."""
    grid = scenario.time_grid()
    steps = range(grid.day_start(min(grid.days, _JUDGED_DAYS)))

    @cache
    def shape(profile: str | None) -> Array:
        return np.ones(len(steps)) if profile is None else np.array([profiles[profile].truth(step) for step in steps])

    sizes = list(_sizes(scenario, shape))
    _refuse_collapse(scenario, network, sizes, shape)
    for doubt in (*_oversized(network, sizes), *_prices_per_kwh(scenario)):
        warn(doubt)


def _sizes(scenario: Scenario, shape: Callable[[str | None], Array]) -> Iterator[_Size]:
    place = _place_namer(scenario)
    for _, owner, asset in owned_assets(scenario):
        stated = {key: size for key in _SIZE_KEYS if isinstance(size := getattr(asset, key, None), float) and size > 0}
        if stated:
            key = max(stated, key=stated.__getitem__)
            follows = asset.kind in ("load", "pv", "wind")
            profile = getattr(asset, "profile", None) if follows else None
            by_step_mw = stated[key] * np.minimum(shape(profile), np.inf if asset.kind == "load" else 1)
            is_own = profile in scenario.profiles and scenario.profiles[profile].series is not None
            yield _Size(
                asset, owner, place(asset.bus), key, by_step_mw, float(by_step_mw.max()) if is_own else stated[key]
            )


def _place_namer(scenario: Scenario) -> Callable[[int], str]:
    """On an unbalanced network, a `bus` is the number of a site, which means nothing to a user."""
    sites = scenario.network.sites()
    return "bus {}".format if sites is None else sites.name


def _oversized(network: NetworkModel, sizes: list[_Size]) -> Iterator[str]:
    """An asset alone on the empty network, scaled up from a small probe."""
    largest = sorted(sizes, key=lambda size: -size.peak_mw)[:_JUDGED_ASSETS]
    terminals, monitors = network.terminals, network.monitors
    empty = network.solve(np.zeros(terminals.count, complex))
    for size in largest:
        peak_mw = size.peak_mw
        subject = f"{size} reaches {peak_mw:.4g} MW"
        try:
            probed = network.solve(
                terminals.sum(terminals.of(np.array([size.asset.bus])), np.array([_PROBE_SHARE * peak_mw]))
            )
        except DivergedError:
            yield f"{subject}, far more than the network can carry there; {size.advice}"
            continue
        loading = (np.abs(probed.current_pu - empty.current_pu) / monitors.rated_current_pu).max(0) / _PROBE_SHARE
        if (times := loading.max()) > _FAR_BEYOND:
            feed = monitors.conductor_names[int(loading.argmax())]
            yield f"{subject}, but {feed}, which feeds it, is rated for about {peak_mw / times:.2g} MW; {size.advice}"
        elif np.abs(probed.voltage_pu - empty.voltage_pu).max() / _PROBE_SHARE > 1:
            yield f"{subject}, more than the short-circuit power of the network there; {size.advice}"


def _refuse_collapse(
    scenario: Scenario, network: NetworkModel, sizes: list[_Size], shape: Callable[[str | None], Array]
) -> None:
    """At the peak of the demand that nobody can shed, and with whatever help the VPPs' own assets could give."""
    terminals, customers = network.terminals, scenario.network.customers(network)
    loads = [size for size in sizes if size.asset.kind == "load"]
    passive_mva = customers.power_mva.to_numpy(complex)
    by_profile_mw = customers.assign(mw=passive_mva.real).groupby("profile").mw.sum()
    net_mw = sum((mw * shape(str(name)) for name, mw in by_profile_mw.items()), 0 * shape(None))
    step = int(np.argmin(net_mw - sum(load.by_step_mw for load in loads)))

    def at_terminals(chosen: list[_Size], power_mva: list[complex]) -> Array:
        return terminals.sum(
            terminals.of(np.array([size.asset.bus for size in chosen], int)), np.array(power_mva, complex)
        )

    passive_mva = passive_mva * np.array([shape(name)[step] for name in customers.profile])
    fixed_mva = terminals.sum(terminals.of(customers.bus.to_numpy(int)), passive_mva)
    reactive = [tan(acos(getattr(load.asset, "power_factor", 1.0))) for load in loads]
    fixed_mva -= at_terminals(
        loads, [load.by_step_mw[step] * complex(1, q) for load, q in zip(loads, reactive, strict=True)]
    )
    others = [size for size in sizes if size.asset.kind != "load"]
    help_mva = at_terminals(others, [size.by_step_mw[step] * getattr(size.asset, "vehicles", 1) for size in others])
    # A tenth is spared for what taps and reactive power might add.
    if any(_has_power_flow(network, 0.9 * fixed_mva + share * help_mva) for share in (0, 1, 0.5, 0.25, 0.1)):
        return

    largest = max(loads, key=lambda load: load.by_step_mw[step], default=None)
    if largest is not None and largest.by_step_mw[step] >= np.abs(passive_mva.real).max(initial=0):
        cause = f"the largest load is {largest}, with {largest.by_step_mw[step]:.4g} MW; {largest.advice}"
    else:
        row = int(np.abs(passive_mva.real).argmax())
        noun, scale = ("load", "load_scale") if passive_mva[row].real < 0 else ("generator", "generation_scale")
        place = _place_namer(scenario)(int(customers.bus.iloc[row]))
        cause = (
            f"the largest {noun} is the network's own at {place}, with "
            f"{abs(passive_mva[row].real):.4g} MW; "
            f"check `network.{scale}`, which is {getattr(scenario.network, scale):g}"
        )
    when = scenario.time_grid().label(step)
    raise InputError(
        f"{scenario.name}: the power flow diverges at {when}, since the network cannot carry its load: {cause}"
    )


def _has_power_flow(network: NetworkModel, injection_mva: Array) -> bool:
    try:
        network.solve(injection_mva)
    except DivergedError:
        return False
    return True


def _prices_per_kwh(scenario: Scenario) -> Iterator[str]:
    retail, tariff, grid = scenario.incentives.retail, scenario.market.tariff, scenario.time_grid()
    retail_keys = ("flat_buy_price", "flat_sell_price", "buy_margin", "sell_margin")
    prices: dict[str, SeriesSource | float | None] = {
        **{f"prices.{key}": getattr(scenario.prices, key) for key in ("day_ahead", "intraday", "real_time")},
        **{f"market.imbalance.{key}": source for key, source in scenario.market.imbalance.sources.items()},
        **{f"market.tariff.{key}": getattr(tariff, key, None) for key in ("import_price", "export_price")},
        **{f"incentives.retail.{key}": getattr(retail, key) for key in retail_keys},
    }
    for key, price in prices.items():
        if isinstance(price, SeriesSource):
            unit = price.stated_unit()
            if unit is not None and unit.kind in ("price", "none"):
                continue
            # All of a file, since one day's prices may well be near zero.
            values = price.sample(grid, quiet) if price.file is None else price.read(quiet).values
            typical = float(np.nanquantile(np.abs(values), 0.95)) if np.isfinite(values).any() else 0.0
            advice = "multiply it by 1,000" if price.file is None else "set its `unit`, such as EUR/kWh"
        else:
            typical, advice = abs(price or 0.0), f"write {1000 * (price or 0.0):g}"
        if 0 < typical < _LOWEST_PRICE_PER_MWH:
            yield f"`{key}` is about {typical:.3g} per MWh, which looks like a price per kWh; if it is one, {advice}"
