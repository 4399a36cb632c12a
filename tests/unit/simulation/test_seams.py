"""Gates, real-time bidding, mechanisms, groups of connections and the plant."""

import ast
from dataclasses import FrozenInstanceError, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sites import BATTERY, ENGINE, FAR_PV, site

import feedermarket as fm
from feedermarket.access.regime import ACCESS
from feedermarket.agents.party import Supplier
from feedermarket.information.messages import Request, Use
from feedermarket.operation.plant import Devices
from feedermarket.series.rolling import RollingSeries
from feedermarket.strategies.bidder import BIDDING, BiddingSettings
from feedermarket.strategies.bidding.marginal_cost import MarginalCostBidder

ONLY_REAL_TIME = {"market.sessions": []}


def tables(simulation, steps=0):
    while simulation.interval < steps:
        simulation.step()
    return {name: pd.DataFrame(columns) for name, columns in simulation.record.take(simulation.interval).items()}


def register(monkeypatch, registry, name, entry):
    registry.names()
    monkeypatch.setitem(registry._entries, name, entry)


def test_advance_stops_at_each_gate_before_anybody_decides():
    simulation = fm.Simulation(site([FAR_PV], overrides={"dso.access": "envelopes"}))
    first, second = simulation.advance(), simulation.advance()
    assert [(gate.kind, gate.step) for gate in (first, second)] == [("envelopes", -14), ("day_ahead", -12)]
    assert second.time == simulation.time_grid.origin - timedelta(hours=12)
    position_mw = simulation.vpps[0].position_mw
    assert not position_mw.over(second.products).any()
    simulation.advance()
    assert position_mw.over(second.products).all()
    with pytest.raises(FrozenInstanceError):
        second.kind = "intraday"


def test_advancing_and_stepping_give_the_same_run():
    scenario = site([BATTERY], [20] * 12 + [80] * 12, {"days": 1})
    mixed, gates = fm.Simulation(scenario), []
    while (gate := mixed.advance()) is not None:
        gates.append(gate)
        if gate.kind == "real_time" and gate.step % 2:
            mixed.step()
    assert [gate.step for gate in gates if gate.kind == "real_time"] == list(range(24))
    found = tables(mixed)
    for name, table in tables(fm.Simulation(scenario), 24).items():
        pd.testing.assert_frame_equal(found[name], table)


def test_an_error_at_a_gate_is_raised_as_it_is():
    simulation, error = fm.Simulation(site([ENGINE])), fm.InputError("one", "two")

    def fail(auction):
        raise error

    simulation.vpps[0].bid = fail
    for _ in range(2):
        with pytest.raises(fm.InputError) as caught:
            simulation.step()
        assert caught.value is error


class Withholder(MarginalCostBidder):
    def real_time_orders(self, desk, curve):
        orders = curve.orders(desk.context.market)
        return replace(orders, volume_mwh=orders.volume_mwh / 4)


class OnlyForward:
    def orders(self, desk):
        raise AssertionError("there is no forward auction")


@pytest.mark.parametrize(("bidder", "output_mw", "warns"), [(Withholder, 0.25, False), (OnlyForward, 1.0, True)])
def test_a_bidder_is_asked_in_real_time_or_the_run_warns(monkeypatch, bidder, output_mw, warns):
    class Settings(BiddingSettings):
        def create(self):
            return bidder()

    register(monkeypatch, BIDDING, "mine", Settings)
    simulation = fm.Simulation(site([ENGINE], 150, ONLY_REAL_TIME, bidding="mine"))
    assert tables(simulation, 2)["meter"].query("asset == 'engine'").p_mw.tolist() == pytest.approx([output_mw] * 2)
    assert any("never asked" in each for each in simulation.record.warnings) == warns


@pytest.mark.parametrize("base", ["envelopes", "nodal_prices", "flexibility_market", "integrated"])
def test_a_regime_that_overrides_the_clearing_is_obeyed(monkeypatch, base):
    calls = []

    class WholeEuros(ACCESS.get(base)):
        def before_auction(self, auction):
            calls.append("before")
            super().before_auction(auction)

        def clear(self, auction, orders):
            clearing = super().clear(auction, orders)
            assert len(clearing.prices) == len(self.zones.names)
            return replace(clearing, prices=clearing.prices.round())

        def after_auction(self, auction, traders, books):
            super().after_auction(auction, traders, books)
            calls.append("after")

    register(monkeypatch, ACCESS, "mine", WholeEuros)
    found = tables(fm.Simulation(site([ENGINE], 150.4, ONLY_REAL_TIME | {"dso.access": "mine"})), 2)
    assert found["prices"].query("location == 'feeder'").price.tolist() == [150, 150]
    assert calls == ["before", "after"] * 2


class Roofs:
    """A thousand homes at the far end of the feeder, with 5 kW of PV each, held as arrays."""

    owner, buses = "roofs", np.full(1000, 17)

    def __init__(self, record):
        self.record, self.limit_mw = record, RollingSeries(1000, fill=np.inf)

    def devices(self):
        return Devices(np.arange(1000), np.full(1000, "roof"), np.full(1000, "pv"), np.full(1000, 0.005))

    def fixed_forecast_mva(self, now, horizon):
        return np.zeros((1000, horizon.periods), complex)

    def request(self, now, horizon, quantile):
        fixed_mva = self.fixed_forecast_mva(now, horizon)
        return Request(self.owner, self.buses, fixed_mva.real + 0.005, fixed_mva.real, fixed_mva)

    def accept(self, envelope):
        self.limit_mw.put(envelope.horizon, envelope.export_mw)

    def use(self, step):
        return Use(self.buses, np.zeros(1000, complex), np.minimum(self.limit_mw.at(step), 0.005))

    def deliver(self, step, curtailed_mw):
        return self.use(step).controllable_mw - curtailed_mw


class RoofSupplier(Supplier):
    def forecast_mw(self, auction):
        return self.groups[0].limit_mw.over(auction.products).sum(0, keepdims=True)


class WithRoofs(fm.Simulation):
    def _suppliers(self):
        supplier = RoofSupplier(self, self.context, "roofs")
        supplier.groups = [Roofs(self.record)]
        return [*super()._suppliers(), supplier]


def test_homes_held_as_arrays_get_what_one_plant_of_their_size_would():
    access = {"dso.access": "envelopes"}
    homes = WithRoofs(site([ENGINE], overrides=access))
    found = tables(homes, 1)
    plant = tables(fm.Simulation(site([ENGINE, FAR_PV | {"rating_mw": 5}], overrides=access)), 1)
    expected_mw = plant["meter"].query("asset == 'pv'").p_mw.item()
    assert 0.1 < expected_mw < 4
    assert homes.groups[-1].limit_mw.at(0) == pytest.approx(expected_mw / 1000, rel=1e-3)
    assert found["trades"].query("agent == 'roofs'").volume_mwh.sum() == pytest.approx(expected_mw, rel=1e-3)
    assert found["interface"].export_mw.item() == pytest.approx(plant["interface"].export_mw.item(), rel=1e-3)


def test_a_member_without_the_devices_of_its_role_is_named():
    members = [{"name": kind, "kind": kind, "assets": [BATTERY]} for kind in ("microgrid", "ev_aggregator")]
    warned = [each for each in fm.Simulation(site([], members=members)).record.warnings if "reported as" in each]
    assert [each.split()[0] for each in warned] == ["ev_aggregator"]


@pytest.mark.slow
def test_only_the_plant_writes_the_state_of_devices():
    state = {"setpoint_mw", "setpoint_mvar", "forced_mw", "cut_off", "support", "mvar_per_mw", "limits_mw"}
    state |= {"derating", "failed_until", "lost_share", "reversed_mw"}
    package, writers = Path(fm.__file__).parent, set()
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(getattr(node, "ctx", None), ast.Store):
                while isinstance(node, ast.Subscript):
                    node = node.value
                if isinstance(node, ast.Attribute) and node.attr in state and ast.unparse(node.value) != "self":
                    writers.add(path.relative_to(package).as_posix())
    assert writers == {"operation/plant.py"}
