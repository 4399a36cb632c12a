"""The problem that every owner of assets solves, over the planning horizon and again as real-time MPC.

`portfolio_model` states it. It is compiled once, and `PortfolioProblem._prepare` writes each solve's data.
The right-hand sides that change are written as 0: the position, the reserve sold, and the envelope around reserve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pyomo.environ as pyo

from feedermarket.assets.asset import Asset, AssetPlan, Frame, Outlook, reserve_of
from feedermarket.assets.reserve import holding_order
from feedermarket.core.arrays import Array
from feedermarket.information.messages import Offer
from feedermarket.optimize.problem import LinearProblem, Search, Solution
from feedermarket.optimize.program import BlockView, Part, Program

ENVELOPE_PENALTY, RESERVE_PENALTY = 20.0, 2.0
"""In penalty prices. The first is above what three products that share one MW of headroom can cost, so that no reserve
is held beyond an envelope."""
_DUE_NOW = 3.0
"""Multiplies the reserve penalty in the interval about to be delivered, so that it is not given up for later ones."""
_SEARCH = Search(relative_gap=1e-4, nodes=200)


@dataclass(frozen=True)
class Task:
    """One solve's data, by period."""

    outlook: Outlook
    """The present, the horizon and the expected prices."""
    position_mw: Array
    """What has been sold so far, less what has been bought. For a member, its target."""
    buy_price: Array
    """What one more MWh is expected to cost."""
    sell_price: Array
    """What one more MWh is expected to earn."""
    offers: Sequence[Offer] = ()
    """The members' offers."""
    reserve_mw: Array | float = 0.0
    """The reserve that is already sold, by product."""
    reserve_for_sale_mw: Array | float = 0.0
    """The most further reserve that may be offered, by product."""
    reserve_price: Array | float = 0.0
    """What that is expected to earn for each MW and hour."""
    retrade_spread: Array | float = 0.0
    """What a store expects to lose on each MWh that a single product's order leaves it to trade again later."""
    is_guided: bool = True
    """False where the network itself is part of the problem, so that no premium or schedule has to stand for it."""


@dataclass(frozen=True)
class ConnectionLimits:
    """What a portfolio's buses add to a task, by bus and period."""

    fixed_mw: Array
    """The forecast of the inflexible injection."""
    export_limit_mw: Array
    """The most that the controllable devices may inject under the envelope."""
    import_limit_mw: Array
    """The most that they may take, as a positive size."""


@dataclass(frozen=True)
class Plan:
    """The solution of an owner's problem."""

    outlook: Outlook
    """That of the task."""
    assets: list[AssetPlan]
    """For each controllable asset."""
    surroundings: ConnectionLimits
    """The limits that it was made under."""
    controllable_mw: Array
    """The devices' injection, by bus and period."""
    cost: float
    """The objective, without what only steers the plan."""
    trade_cost: Array
    """What its purchases cost less what its sales earn, by period."""
    sold_mw: Array
    """What it sells beyond its position, less what it buys, by period."""
    reserve_offered_mw: Array
    """By product and period."""
    x: Array
    charges: Array | None = None
    """In a long plan, by bus: what its terms add to the price of one MWh less of injection, and of one MWh more;
    and what other constraints, such as an envelope, add to both."""

    @property
    def injection_mw(self) -> Array:
        """The controllable and the inflexible injection together, by bus and period."""
        injection_mw: Array = self.controllable_mw + self.surroundings.fixed_mw
        return injection_mw


class Term(Protocol):
    """Extra variables, constraints and costs across a portfolio's assets, such as a tariff."""

    def formulate(self, block: Any, problem: "PortfolioProblem") -> None:
        """Fill a Pyomo block. `problem.model` has `injection[bus, t]`, and `device[i]` for `problem.assets[i]`."""

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        """Write this solve's bounds and costs."""


@runtime_checkable
class Charge(Protocol):
    """A term that charges for the flow at each bus. Its kinks would be lost in a single dual."""

    def marginal_charges(self, view: BlockView, plan: Plan) -> Array:
        """What it adds to a bus's price: in the duals, for one MWh less of injection, and for one MWh more."""


def portfolio_model(assets: Sequence[Asset], at_bus: list[list[int]], frame: Frame) -> Any:
    """An owner chooses its devices' power, and how much to buy and sell beyond its position, at the least cost.

        minimize  Σ_t Δt·(buy price[t]·bought[t] - sell price[t]·sold[t])
                  - Σ_p,t Δt·reserve price[p,t]·offered[p,t]
                  + Σ_b,t Δt·20·M·(over[b,t] + under[b,t])
                  + Σ_p,t Δt·2·M·missing[p,t]
                  + the costs of its devices, tariff and contracts

    The variables are `bought` and `sold`, the controllable `injection` at each bus, and the further reserve that is
    `offered`. `over` and `under` are injection beyond the envelope, and `missing` is reserve that was sold but is not
    held. They keep the problem feasible. All but `injection` are at least zero.

    The model is compiled once. Only its prices, its bounds and its right-hand sides change between solves.
    """
    m, positive, hours = pyo.ConcreteModel(), pyo.NonNegativeReals, frame.period_hours
    m.periods, m.buses = pyo.RangeSet(0, frame.periods - 1), pyo.RangeSet(0, len(at_bus) - 1)
    products = range(len(frame.reserves))
    m.device = pyo.Block(range(len(assets)))
    for index, asset in enumerate(assets):
        asset.formulate(m.device[index], frame)

    m.injection = pyo.Var(m.buses, m.periods)
    m.over, m.under = pyo.Var(m.buses, m.periods, within=positive), pyo.Var(m.buses, m.periods, within=positive)
    m.sold, m.bought = pyo.Var(m.periods, within=positive), pyo.Var(m.periods, within=positive)
    m.offered, m.missing = pyo.Var(products, m.periods, within=positive), pyo.Var(products, m.periods, within=positive)

    total = pyo.sum_product
    m.owner_cost = pyo.Objective(
        expr=hours * (total(m.bought) - total(m.sold) - total(m.offered))
        + hours * ENVELOPE_PENALTY * (total(m.over) + total(m.under))
        + hours * RESERVE_PENALTY * total(m.missing)
    )

    units = [[(i, u) for i in each if assets[i].offers_reserve for u in range(assets[i].units)] for each in at_bus]
    m.connection = pyo.Constraint(m.buses, m.periods, rule=partial(_connection, at_bus))
    m.balance = pyo.Constraint(m.periods, rule=_balance)
    if frame.reserves:
        m.reserve_held = pyo.Constraint(products, m.periods, rule=partial(_reserve_held, units))
        m.up_envelope = pyo.Constraint(m.buses, m.periods, rule=partial(_reserve_in_envelope, units, frame, 1))
        m.down_envelope = pyo.Constraint(m.buses, m.periods, rule=partial(_reserve_in_envelope, units, frame, -1))
    return m


def _connection(at_bus: list[list[int]], m: Any, b: int, t: int) -> Any:
    """The devices at each bus stay inside its envelope.

    Σ power[t] of the devices at b = injection[b,t] + over[b,t] - under[b,t]
    -import limit[b,t] ≤ injection[b,t] ≤ export limit[b,t]
    """
    return sum(m.device[i].power[t] for i in at_bus[b]) - m.injection[b, t] - m.over[b, t] + m.under[b, t] == 0


def _balance(m: Any, t: int) -> Any:
    """All that the owner injects is either in its position already, or must be traded.

    Σ power[t] + inflexible injection[t] + members' baselines[t]
        = position[t] + sold[t] - bought[t]
    """
    return sum(m.injection[b, t] + m.over[b, t] - m.under[b, t] for b in m.buses) - m.sold[t] + m.bought[t] == 0


def _reserve_held(units: list[list[tuple[int, int]]], m: Any, p: int, t: int) -> Any:
    """The devices hold the reserve that is sold or offered. No more can be missing than was sold.

    Σ_u reserve[p,u,t] = reserve sold[p,t] + offered[p,t] - missing[p,t]
    """
    held = sum(m.device[i].reserve[p, u, t] for at_bus in units for i, u in at_bus)
    return held - m.offered[p, t] + m.missing[p, t] == 0


def _reserve_in_envelope(units: list[list[tuple[int, int]]], frame: Frame, sign: int, m: Any, b: int, t: int) -> Any:
    """The envelope must also hold if all reserve at the bus is called.

    injection[b,t] + Σ up[t] ≤ export limit[b,t]
    injection[b,t] - Σ down[t] ≥ -import limit[b,t]
    """
    return sign * m.injection[b, t] + sum(reserve_of(m.device[i], frame, sign, u, t) for i, u in units[b]) <= 0


class PortfolioProblem:
    """The compiled model, with its terms."""

    def __init__(
        self,
        assets: Sequence[Asset],
        buses: Array,
        frame: Frame,
        solver: str,
        terms: Sequence[Term] = (),
    ) -> None:
        self.assets, self.buses, self.frame = assets, buses, frame
        self.at_bus = [[i for i, asset in enumerate(assets) if asset.bus == bus] for bus in buses.tolist()]
        unformulated = [dict(getattr(each, "__dict__", {})) for each in (*assets, *terms)]
        model = self.model = portfolio_model(assets, self.at_bus, frame)
        model.term = pyo.Block(range(len(terms)))
        for index, term in enumerate(terms):
            term.formulate(model.term[index], self)

        self.program = Program(model, solver, _SEARCH)
        self.view = self.program.view()
        self.views = [self.program.view(model.device[i], f"the asset '{each.name}'") for i, each in enumerate(assets)]
        self._terms = [(each, self.program.view(model.term[i], type(each).__name__)) for i, each in enumerate(terms)]
        self._charges = [(term, view) for term, view in self._terms if isinstance(term, Charge)]
        for asset, view in zip(assets, self.views, strict=True):
            asset.compiled(view)
        self._kept = [
            {name: value for name, value in getattr(each, "__dict__", {}).items() if before.get(name) is not value}
            for each, before in zip((*assets, *terms), unformulated, strict=True)
        ]
        """What each asset and term noted for itself while it formulated."""
        holders = [i for i, asset in enumerate(assets) if frame.reserves and asset.reserve_limits is not None]
        # Stores come last, since reserve ties up their energy too.
        self._holding = holding_order([self.views[i] for i in sorted(holders, key=lambda i: assets[i].store_mwh > 0)])
        self._stated = self.program.problem.cost.copy()
        for name in ("bought", "sold", *["offered"] * bool(frame.reserves)):
            self._price(getattr(self.view, name), 0.0)

    def hand_to(self, assets: Sequence[Asset], terms: Sequence[Term]) -> None:
        """Serve new assets and terms that have the same settings, as if it had just been compiled for them."""
        self.assets = assets
        self._terms = [(term, view) for term, (_, view) in zip(terms, self._terms, strict=True)]
        self._charges = [(term, view) for term, view in self._terms if isinstance(term, Charge)]
        for each, kept in zip((*assets, *terms), self._kept, strict=True):
            vars(each).update(kept)
        self.program.forget()

    def block_of(self, asset: Asset) -> Any:
        return self.model.device[self.assets.index(asset)]

    def solve(self, task: Task, surroundings: ConnectionLimits) -> Plan | None:
        """None if the solver fails."""
        self._prepare(task, surroundings)
        solution = self.program.solve(first_period_only=task.outlook.real_time)
        return self.read(task, surroundings, solution) if solution.usable else None

    def prepared(self, task: Task, surroundings: ConnectionLimits) -> LinearProblem:
        """The task's arrays, for solving elsewhere. The next call overwrites them."""
        self._prepare(task, surroundings)
        return self.program.current()

    def read(self, task: Task, surroundings: ConnectionLimits, solution: Solution) -> Plan:
        """The plan that the program's values and duals now hold."""
        view = self.view
        plans = [asset.plan(own, task.outlook) for asset, own in zip(self.assets, self.views, strict=True)]
        plan = Plan(
            outlook=task.outlook,
            assets=plans,
            surroundings=surroundings,
            controllable_mw=view.injection.value + view.over.value - view.under.value,
            cost=solution.objective - sum(own.steering_cost for own in plans) + sum(each.cost for each in task.offers),
            trade_cost=view.bought.cost * view.bought.value + view.sold.cost * view.sold.value,
            sold_mw=view.sold.value - view.bought.value,
            reserve_offered_mw=view.offered.value.copy() if self.frame.reserves else np.zeros((0, self.frame.periods)),
            x=solution.x,
        )
        if task.outlook.real_time:
            return plan
        charges = [term.marginal_charges(own, plan) for term, own in self._charges]
        in_duals, on_taking, on_giving = sum(charges, np.zeros((3, *plan.controllable_mw.shape)))
        shadow = (view.connection.value - view.balance.value) / self.frame.period_hours - in_duals
        return replace(plan, charges=np.array([on_taking, on_giving, shadow]))

    def adopt(self, task: Task, plan: Plan) -> None:
        """Make the plan just solved the assets' guide."""
        assert plan.charges is not None
        on_taking, on_giving, shadow = plan.charges
        take_price = np.where(plan.sold_mw > 1e-8, task.sell_price, task.buy_price) + on_taking
        give_price = np.where(plan.sold_mw < -1e-8, task.buy_price, task.sell_price) + on_giving
        at_margin = self.view.connection.value / self.frame.period_hours
        is_congested = np.abs(shadow) > 2 * task.outlook.keep_cost
        prices = [np.where(is_congested, at_margin, price) for price in (take_price, give_price)]
        for row, indices in enumerate(self.at_bus):
            for i in indices:
                self.assets[i].adopt(self.views[i], task.outlook, plan.assets[i], prices[0][row], prices[1][row])

    def _prepare(self, task: Task, surroundings: ConnectionLimits) -> None:
        view = self.view
        for asset, own in zip(self.assets, self.views, strict=True):
            asset.prepare(own, task.outlook)
        view.injection.lower[:], view.injection.upper[:] = -surroundings.import_limit_mw, surroundings.export_limit_mw
        owed_mw = task.position_mw - surroundings.fixed_mw.sum(0)
        if task.offers:
            owed_mw -= sum(offer.baseline_mw.sum(0) for offer in task.offers)
        view.balance.pin(owed_mw)
        # Among equal plans, keep the position.
        widening = np.maximum(task.outlook.keep_cost - (task.buy_price - task.sell_price) / 2, 0.0)
        self._price(view.bought, task.buy_price + widening)
        self._price(view.sold, task.sell_price - widening)
        self._price(view.over, penalty := task.outlook.penalty_price)
        self._price(view.under, penalty)
        if self.frame.reserves:
            view.reserve_held.pin(task.reserve_mw)
            columns, order = self._holding
            self.program.problem.cost[columns] += order * (task.outlook.tie_break * self.frame.period_hours)
            view.offered.upper[:], view.missing.upper[:] = task.reserve_for_sale_mw, task.reserve_mw
            self._price(view.offered, task.reserve_price)
            self._price(view.missing, penalty)
            view.missing.cost[:, 0] *= _DUE_NOW if task.outlook.real_time else 1.0
            view.up_envelope.upper[:] = surroundings.export_limit_mw
            view.down_envelope.upper[:] = surroundings.import_limit_mw
        for term, own in self._terms:
            term.prepare(own, task, surroundings)

    def _price(self, variable: Part, price: Array | float) -> None:
        variable.cost[:] = price * self._stated[variable.index]
