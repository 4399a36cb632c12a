"""With storage orders, the optimal power flow covers many periods at once.

The balance and the network's limits then hold in each period, and are linearized anew at each solution. The factors for
losses are the mean of those at the first solutions and then stay, since stores would otherwise chase them from period
to period.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.grid.controls.converters import SIDE_DISTANCE, SIDE_NORMALS, SoftOpenPoints
from feedermarket.grid.formulations.linear import Formulation, Linearization
from feedermarket.grid.formulations.opf_program import WEAKEST_EFFECT, Inverters
from feedermarket.grid.model import DivergedError
from feedermarket.optimize.builder import Builder
from feedermarket.optimize.priced import Priced, weight_of_highest

_ROUNDS, _LOSS_ROUNDS, _HALVINGS = 10, 2, 12
_TOLERANCE = 1e-3
"""0.0001 pu of voltage or 0.1% of loading, and the same share of the injections for losses."""
_EFFORT_SHARE = 1e-4
"""Of a typical price, for each MVAr of support and each MW through a soft open point."""
Clear = Callable[[Builder, Array], Priced]
"""Adds the injections and solves. Its rows are in MWh, by period: first upstream, then each of `terminals`."""


@dataclass(frozen=True)
class Periods:
    """The network in each period, and what is already injected."""

    grids: Sequence[Formulation]
    bounds: Sequence[Array]
    base_mva: Array
    """By period and terminal."""
    bought_mw: Array
    hours: float
    inverters: Inverters
    """With `power_mw` by inverter and period."""
    converters: SoftOpenPoints
    prices_losses: bool
    scarcity_price: float
    price_range: tuple[float, float]
    price_scale: float


@dataclass(frozen=True)
class MultiPeriodSolution:
    priced: Priced
    energy_price: Array
    premiums: Array
    """The DLMPs' parts for losses, congestion and voltage, by terminal and period."""
    missing_mw: Array
    violation: Array
    settled: bool


class MultiPeriodOpf:
    """Its controls are the injection at each of `terminals`, then the inverters' MVAr, then the soft open points."""

    def __init__(self, periods: Periods, terminals: Array) -> None:
        self._periods, self.terminals = periods, np.union1d(terminals, periods.inverters.terminal)
        self._limit = np.append(periods.inverters.most_mvar, periods.converters.limit)
        self._ends = np.cumsum([len(self.terminals), len(periods.inverters.terminal)])

    def solve(self, start_mw: Array, clear: Clear, price_share: float) -> MultiPeriodSolution:
        """From a guess of the injections, by terminal and period. Raises `DivergedError` if no point solves."""
        periods, count = self._periods, start_mw.shape[1]
        point = np.vstack([start_mw, np.zeros((len(self._limit), count))])
        safe = np.vstack([-periods.base_mva.real[:, self.terminals].T, np.zeros((len(self._limit), count))])
        tangents = [self._linearize(t, point, safe, np.zeros(0, int)) for t in range(count)]
        watched, delivery, settled = np.zeros(0, int), self._delivery(tangents), False
        for attempt in range(_ROUNDS):
            worst = [each.rows[each.excess.argmax()] for each in tangents if each.excess.max(initial=0.0) > 0]
            if len(np.setdiff1d(worst, watched)):
                # A store that leaves one period goes to another, so a limit that binds once is watched in all.
                watched = np.union1d(watched, worst).astype(int)
                tangents = [
                    each if np.isin(watched, each.rows).all() else self._linearize(t, point, safe, watched)
                    for t, each in enumerate(tangents)
                ]
            used = tangents, point, delivery
            lp = self._formulate(*used)
            priced = clear(lp, lp.rows["market"])
            safe, point = point, self._point(lp, priced.x)
            moved = np.abs(point - safe).max(0, initial=0.0) > 1e-9 * np.abs(point).max(initial=0.0)
            tangents = [
                self._linearize(t, point, safe, each.rows) if moved[t] else each for t, each in enumerate(tangents)
            ]
            if settled := self._has_settled(lp, priced.x, used, tangents, point, attempt):
                break
            if attempt < _LOSS_ROUNDS:
                delivery = delivery + (self._delivery(tangents) - delivery) / (attempt + 1)
        return self._solution(lp, priced, used, clear, price_share, settled)

    def _linearize(self, t: int, point: Array, safe: Array, rows: Array) -> Linearization:
        """A point that has no power flow is moved toward the safe one."""
        periods = self._periods
        for _ in range(_HALVINGS):
            power_mw, mvar, setpoints = np.split(point[:, t], self._ends)
            injection_mva = periods.base_mva[t].astype(complex)
            injection_mva[self.terminals] += power_mw
            injection_mva[periods.inverters.terminal] += 1j * mvar
            if len(setpoints):
                injection_mva += periods.converters.injection_mva(setpoints)
            try:
                return periods.grids[t].linearize(injection_mva, periods.bounds[t], rows)
            except DivergedError:
                point[:, t] = (point[:, t] + safe[:, t]) / 2
        raise DivergedError(t)

    def _delivery(self, tangents: Sequence[Linearization]) -> Array:
        """By period and terminal: the gradient of the export."""
        gradients = np.array([each.export_gradient for each in tangents], complex)
        return gradients if self._periods.prices_losses else np.ones(gradients.shape, complex)

    def _by_control(self, gradient: Array, column: Array) -> Array:
        periods = self._periods
        slopes = [gradient[..., self.terminals].real, gradient[..., periods.inverters.terminal].imag]
        if len(periods.converters):
            slopes.append(periods.converters.slopes(gradient, column[self._ends[1] :]))
        return np.concatenate(slopes, axis=-1)

    def _formulate(
        self, tangents: Sequence[Linearization], point: Array, delivery: Array, scarcity: Array | None = None
    ) -> Builder:
        """Each limit's row is in MW at the terminal that affects it most."""
        periods, lp, count = self._periods, Builder(), len(tangents)
        hours, devices, (floor, cap) = periods.hours, (len(self._limit), count), periods.price_range
        effort = _EFFORT_SHARE * periods.price_scale * hours
        injection = lp.variables("injection", (len(self.terminals), count))
        more, less = (lp.variables(name, devices, 0.0, self._limit[:, None], effort) for name in ("more", "less"))
        missing = lp.variables("missing", (2, count), 0.0, np.inf, np.array([[cap], [-floor]]) * hours)

        def put(rows: Array, period: Array, slopes: Array) -> None:
            row, control = np.nonzero(np.abs(slopes) > 1e-7)
            columns, is_device = np.vstack([injection, more]), control >= len(self.terminals)
            lp.put(rows[row], columns[control, period[row]], slopes[row, control])
            row, control = row[is_device], control[is_device]
            lp.put(rows[row], less[control - len(self.terminals), period[row]], -slopes[row, control])

        slopes = np.array([self._by_control(each, column) for each, column in zip(delivery, point.T, strict=True)])
        export_mw = periods.base_mva.real.sum(1) + point[: len(self.terminals)].sum(0)
        if periods.prices_losses:
            export_mw = np.array([each.export_mw for each in tangents])
        owed_mwh = np.zeros((1 + len(self.terminals), count))
        owed_mwh[0] = hours * ((slopes * point.T).sum(1) - export_mw - periods.bought_mw)
        market = lp.constraints("market", owed_mwh.shape, (), owed_mwh, owed_mwh)
        put(market[0], np.arange(count), hours * slopes)
        lp.put(market[0], missing, np.array([[hours], [-hours]]))
        lp.put(market[1:], injection, -hours)

        period, strongest = _periods_of(tangents), _strongest(tangents)
        slopes = np.vstack([self._by_control(each.gradient, at) for each, at in zip(tangents, point.T, strict=True)])
        room = (slopes * point.T[period]).sum(1) - np.concatenate([each.excess for each in tangents])
        penalty = periods.scarcity_price * hours * (1 / WEAKEST_EFFECT if scarcity is None else scarcity)
        slack = lp.variables("slack", len(period), 0.0, np.inf, penalty)
        limits = lp.constraints("limit", len(period), [(-1.0, slack)], upper=room / strongest)
        put(limits, period, slopes / strongest[:, None])
        if len(self._limit):
            sides, room = self._rating_polygons()
            rows = lp.constraints("rating", room.shape, upper=room, lazy=True)
            put(rows.ravel(), np.tile(np.arange(count), len(sides)), sides.repeat(count, axis=0))
        return lp

    def _rating_polygons(self) -> tuple[Array, Array]:
        """Each converter's sides by control, and their room by period."""
        inverters, converters, (first, last) = self._periods.inverters, self._periods.converters, self._ends
        each, normals = np.arange(last - first), SIDE_NORMALS[:, None]
        own = np.zeros((len(normals), len(each), last + len(converters)))
        own[:, each, self.terminals.searchsorted(inverters.terminal)], own[:, each, first + each] = (
            normals.real,
            normals.imag,
        )
        power_mw, count = inverters.power_mw.reshape(len(each), len(self._periods.grids)), len(self._periods.grids)
        room = SIDE_DISTANCE * inverters.rating_mva[:, None] - normals.real[..., None] * power_mw
        # An order that takes any price may lie beyond the rating, and must stay possible.
        room = np.maximum(room, 0.0).reshape(-1, count)
        sides = np.vstack([own.reshape(-1, own.shape[-1]), np.pad(converters.sides, ((0, 0), (last, 0)))])
        return sides, np.vstack([room, converters.side_room[:, None].repeat(count, axis=1)])

    def _point(self, lp: Builder, x: Array) -> Array:
        return np.vstack([x[lp.columns["injection"]], x[lp.columns["more"]] - x[lp.columns["less"]]])

    def _has_settled(
        self,
        lp: Builder,
        x: Array,
        used: tuple[list[Linearization], Array, Array],
        tangents: Sequence[Linearization],
        point: Array,
        attempt: int,
    ) -> bool:
        """Whether the power flows agree with the program on every limit that matters, and on the losses."""
        size_mw = np.abs(self._periods.base_mva.real).sum(1).max() + np.abs(point).sum(0).max(initial=0.0)
        for before, after, start, end, delivery in zip(used[0], tangents, used[1].T, point.T, used[2], strict=True):
            expected = np.zeros(len(after.rows))
            at = after.rows.searchsorted(before.rows)
            expected[:], expected[at] = (
                -np.inf,
                before.excess + self._by_control(before.gradient, start) @ (end - start),
            )
            if (
                np.abs(np.maximum(after.excess, -_TOLERANCE) - np.maximum(expected, -_TOLERANCE)) > 2 * _TOLERANCE
            ).any():
                return False
            error_mw = before.export_mw + self._by_control(delivery, start) @ (end - start) - after.export_mw
            if self._periods.prices_losses and attempt < _LOSS_ROUNDS and abs(error_mw) > _TOLERANCE * size_mw:
                return False
        return True

    def _solution(
        self,
        lp: Builder,
        priced: Priced,
        used: tuple[list[Linearization], Array, Array],
        clear: Clear,
        price_share: float,
        settled: bool,
    ) -> MultiPeriodSolution:
        """Limits that stay broken in a period share one scarcity price."""
        (tangents, _, delivery), periods, x = used, self._periods, priced.x
        period, strongest, for_prices = _periods_of(tangents), _strongest(tangents), priced
        excess = x[lp.columns["slack"]] * strongest
        broken, (short_mw, surplus_mw) = excess > 1e-7, x[lp.columns["missing"]]
        if broken.any():
            sharing = np.bincount(period, broken, len(tangents)).clip(1)[period]
            lp = self._formulate(*used, np.where(broken, 1 / sharing, 1 / WEAKEST_EFFECT))
            for_prices = clear(lp, lp.rows["market"])
        duals = for_prices.dual_range()
        # A probe that only a broken limit can meet sets no price.
        weight = weight_of_highest(duals[:, lp.rows["market"]], price_share, periods.price_range)
        limit_duals = (np.array([1 - weight, weight])[:, period] * duals[:, lp.rows["limit"]]).sum(0)
        limit_duals = np.split(limit_duals / (strongest * periods.hours), np.cumsum([len(e.rows) for e in tangents]))
        energy_price = (np.array([1 - weight, weight]) * duals[:, lp.rows["market"][0]]).sum(0)
        premiums = np.zeros((3, *delivery.T.shape))
        premiums[0] = energy_price * (delivery.real.T - 1)
        for t, (tangent, dual) in enumerate(zip(tangents, limit_duals, strict=False)):
            is_voltage = tangent.rows < periods.grids[t].voltage_rows
            premiums[1:, :, t] = np.array([dual * ~is_voltage, dual * is_voltage]) @ tangent.gradient.real
        violation = np.bincount(period, excess * (excess > _TOLERANCE), len(tangents))
        return MultiPeriodSolution(priced, energy_price, premiums, short_mw - surplus_mw, violation, settled)


def _periods_of(tangents: Sequence[Linearization]) -> Array:
    return np.repeat(np.arange(len(tangents)), [len(each.rows) for each in tangents])


def _strongest(tangents: Sequence[Linearization]) -> Array:
    """Each row's largest slope."""
    return np.concatenate([np.abs(each.gradient.real).max(1, initial=1e-6) for each in tangents])
