"""The DSO shares the network's room among the requests, by a fairness rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feedermarket.access.demands import Demands
from feedermarket.access.descriptions import describe_connections, with_history
from feedermarket.access.firm_access import FirmAccess
from feedermarket.access.intentions import Intention
from feedermarket.access.regime import ACCESS, AccessRegime, Feeder
from feedermarket.core.arrays import Array
from feedermarket.core.own_settings import with_settings
from feedermarket.grid.controls.taps import search_taps
from feedermarket.grid.envelopes.allocator import Allocation, EnvelopeAllocator
from feedermarket.grid.envelopes.controls import Controls
from feedermarket.grid.envelopes.fairness import RULES, is_built_in
from feedermarket.grid.limits import Limits
from feedermarket.grid.model import DivergedError, NetworkModel
from feedermarket.information.messages import Envelope, Request
from feedermarket.series.timegrid import Horizon

_HALVING_T_PER_MWH = 0.1
"""The emissions at which a connection's weight is half that of a clean one."""
_OWN_USE_SHARE = 0.9
"""Grants may be trimmed a little for safety. With less than this of a site's own use, a limit is in the way."""
_SLOW_SIZE = 1e7
"""Connections times terminals. The search holds every limit's gradient at every connection."""
_TAP_GAIN = 1.005
"""A tap moves only if that grants this many times as much."""


@dataclass(frozen=True)
class SharedPeriod:
    """One period as the rule has shared it, with the arguments of `Envelopes.allocate`."""

    horizon: Horizon
    period: int
    is_present: bool
    flow: NetworkModel
    buses: Array
    fixed_mva: Array
    wanted_mw: Array
    weight: Array
    priority_mw: Array | None
    allocation: Allocation


@ACCESS.register("envelopes")
class Envelopes(AccessRegime):
    issues_envelopes = True
    uses_controls = True
    follows_plans = True
    allocator_class = EnvelopeAllocator

    def open(self, feeder: Feeder) -> None:
        super().open(feeder)
        settings, connections = self.settings, self.connections
        factors = settings.request_factors
        by_agent = {each.name: factors.get(vpp.name, 1.0) for vpp in feeder.vpps for each in (vpp, *vpp.members)}
        self._factors = np.array([by_agent.get(agent, 1.0) for agent in connections.agents])
        self._at_meter, self._serves_plans = (
            settings.limit == "site",
            self.follows_plans and settings.requests == "plan",
        )
        self._intentions = [Intention(owner) for owner in feeder.owners]
        self._is_reactive = settings.reactive_control and self.uses_controls
        rating_mva = connections.rating_mva if self._is_reactive else connections.stated_rating_mva
        self._rating_mva = np.where(rating_mva > 0, rating_mva, np.inf)
        self._working_shares: Array | float = 1.0
        """Of those ratings, in the periods being shared."""
        self._weight = np.tile(connections.weight, (2, 1))
        if settings.weights == "emissions":
            self._weight[0] /= 1 + connections.emissions_t_per_mwh(settings.emissions_t_per_mwh) / _HALVING_T_PER_MWH
        self._history_mw = np.zeros((2, 2, len(connections)))
        """The sums of what was granted and of what was asked, by direction and connection."""
        is_described = len(connections) and not is_built_in(RULES.get(settings.rule))
        self._descriptions = (
            with_history(describe_connections(connections, self.flow), self._history_mw) if is_described else None
        )
        if len(connections) * self.flow.terminals.count > _SLOW_SIZE:
            self.record.warn(
                f"envelopes for {len(connections):,} connections on a network of this size take minutes for each "
                "period, and several GB; study a part of the network, or use `dso.access: none`"
            )
        self._firm = FirmAccess(feeder, connections, self.switchgear) if settings.firm else None
        self._allocators: dict[NetworkModel, EnvelopeAllocator] = {}
        self._last: tuple[Any, Allocation] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_allocators": {}, "_last": None}

    def set_request_factor(self, agents: Sequence[str], factor: float) -> None:
        """From the next envelope on, in place of `dso.request_factors`."""
        self._factors[np.isin(self.connections.agents, agents)] = factor

    def plan_within(self, limits: Limits) -> None:
        """From the next envelope on, in place of the scenario's margins."""
        self.limits, self._allocators, self._last = limits, {}, None

    def requests(self, now: int, horizon: Horizon) -> list[Request]:
        quantile, portfolios = self.settings.request_quantile, self.connections.portfolios
        requests = []
        for index, portfolio in enumerate(portfolios):
            capability_mw = portfolio.capability_mw(now, horizon, quantile)
            request, intention = portfolio.request(now, horizon, quantile, capability_mw), self._intentions[index]
            if self._serves_plans and capability_mw.any():
                planned_mw = intention.planned_mw(now, horizon, quantile, capability_mw)
                request = replace(request, planned_mw=planned_mw, in_use_mw=intention.in_use_mw(capability_mw))
            if self._at_meter and capability_mw.any() and request.fixed_mva.any():
                request = replace(request, fixed_range_mw=portfolio.fixed_range_mw(now, horizon, quantile))
            requests.append(request)
        return requests + [
            group.request(now, horizon, quantile) for group in self.connections.groups[len(portfolios) :]
        ]

    def envelopes(self, now: int, horizon: Horizon, requests: Sequence[Request]) -> list[Envelope]:
        if not len(self.connections):
            return []
        is_present = now >= horizon.first_step and horizon.periods == 1
        is_live = ~(is_present & np.isin(self.connections.buses, self.switchgear.cut_off_buses))
        demands = Demands.of(requests[:-1], self._factors, is_live, self._serves_plans, self._at_meter)
        buses = np.concatenate([request.buses for request in requests])
        fixed_mva = np.concatenate([request.fixed_mva for request in requests])
        limits_mw = self.grant(horizon, is_present, buses, fixed_mva, demands)
        if self._firm is not None:
            self._firm.note(now, horizon, limits_mw, is_present, demands.inside_mw)
        asked_mw = demands.as_limits(demands.asked_mw)
        planned_mw = None if demands.planned_mw is None else demands.as_limits(demands.planned_mw)
        return [
            Envelope(
                replace(
                    request,
                    export_mw=asked_mw[0, span],
                    import_mw=asked_mw[1, span],
                    planned_mw=None if planned_mw is None else planned_mw[:, span],
                ),
                horizon,
                limits_mw[0, span],
                limits_mw[1, span],
                self._at_meter,
            )
            for request, span in zip(requests, self.connections.spans, strict=False)
        ]

    def grant(self, horizon: Horizon, is_present: bool, buses: Array, fixed_mva: Array, demands: Demands) -> Array:
        """The limits by direction, connection and period. Taps and the memory are carried from period to period."""
        asked_mw, priorities_mw = demands.asked_mw, demands.priority_mw
        granted_mw, taps = np.zeros(asked_mw.shape), self.taps_in_force()
        history_mw = self._history_mw if is_present else self._history_mw.copy()
        if self._is_reactive:
            shares = self.connections.working_shares(count_idle=True)
            # A connection whose devices have all failed may be back within the period.
            self._working_shares = np.where(is_present & (shares > 0), shares, 1.0)
        most_mw = np.fmin(self._rating_mva * self._working_shares, self.connections.stated_rating_mva)
        for period, step in enumerate(horizon.starts.tolist()):
            wanted_mw = np.minimum(asked_mw[..., period], most_mw)
            priority_mw = None if priorities_mw is None else np.minimum(priorities_mw[..., period], wanted_mw)
            controls, shared = Controls(np.zeros(wanted_mw.shape), np.zeros(len(self.converters))), None
            if self._descriptions is not None:
                self._descriptions = with_history(self._descriptions, history_mw * horizon.period_hours)
                self._last = None
            try:
                weight = self.weights(wanted_mw, history_mw)
                taps, allocation = self._with_best_taps(
                    taps, is_present, buses, fixed_mva[:, period], wanted_mw, weight, priority_mw
                )
            except DivergedError:
                self.record.warn(f"the forecast base case diverges at {self.grid.label(step)}, so nothing is granted")
            else:
                granted_mw[..., period], controls = (allocation.export_mw, allocation.import_mw), allocation.controls
                self.note_broken(allocation, step)
                case = self.flow_with(taps, is_present), buses, fixed_mva[:, period], wanted_mw, weight, priority_mw
                shared = SharedPeriod(horizon, period, is_present, *case, allocation)
                if priority_mw is not None and not allocation.already_broken:
                    self._note_own_use(granted_mw[..., period], priority_mw[0], step)
            claimed_mw = wanted_mw if priority_mw is None else priority_mw[-1]
            history_mw += np.minimum(granted_mw[..., period], claimed_mw), claimed_mw
            if shared is not None:
                granted_mw[..., period] = self.after_rule(shared)
            if is_present:
                self.setpoints = controls.setpoints
                self.connections.instruct(mvar_per_mw=controls.mvar_per_mw)
                if taps:
                    self.switchgear.set(taps=taps)
        return demands.as_limits(granted_mw)

    def after_rule(self, shared: SharedPeriod) -> Array:
        """What is granted in the end, by direction and connection. The memory counts only the rule's shares."""
        return np.array([shared.allocation.export_mw, shared.allocation.import_mw])

    def weights(self, wanted_mw: Array, history_mw: Array) -> Array:
        weight = self._weight
        if self.settings.weights == "size":
            size_mw = self.connections.size_mw
            weight = weight * np.maximum(np.where(size_mw > 0, size_mw, wanted_mw.max(0)), 1e-6)
        if self.settings.memory:
            refused = (history_mw[1] - history_mw[0]) / np.maximum(history_mw[1], 1e-9)
            weight = weight * np.exp(self.settings.memory * refused)
        return weight

    def allocate(
        self,
        flow: NetworkModel,
        buses: Array,
        fixed_mva: Array,
        wanted_mw: Array,
        weight: Array,
        priority_mw: Array | None = None,
    ) -> Allocation:
        """For all connections. Those that ask for nothing, or are cut off, get nothing."""
        rating_mva = self._rating_mva * self._working_shares
        key = (
            flow,
            *(each.tobytes() for each in (fixed_mva, wanted_mw, weight, rating_mva, priority_mw) if each is not None),
        )
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        nodes, live = flow.terminals.locate(buses)
        rows = np.flatnonzero(wanted_mw.any(0) & live[: len(self.connections)])
        base_mva, (export_mw, import_mw) = flow.terminals.sum(nodes, fixed_mva * live), wanted_mw[:, rows]
        first_mw = None if priority_mw is None else priority_mw[..., rows]
        described = None if self._descriptions is None else self._descriptions.iloc[rows].reset_index(drop=True)
        found = self._allocator(flow).allocate(
            base_mva, nodes[rows], export_mw, import_mw, weight[:, rows], rating_mva[rows], first_mw, described
        )
        granted_mw, ratio = np.zeros((2, *wanted_mw.shape))
        granted_mw[:, rows], ratio[:, rows] = (found.export_mw, found.import_mw), found.controls.mvar_per_mw
        controls = replace(found.controls, mvar_per_mw=ratio)
        self._last = key, replace(found, export_mw=granted_mw[0], import_mw=granted_mw[1], controls=controls)
        return self._last[1]

    def note_broken(self, allocation: Allocation, step: int) -> None:
        if allocation.already_broken:
            if not self.record.counts["base_case_violations"]:
                self.record.warn(
                    "inflexible load alone is forecast to break a network limit, or the DSO's margin to it, first "
                    f"{allocation.already_broken[0]} at {self.grid.label(step)}; nothing is granted that makes it worse"
                )
            self.record.counts["base_case_violations"] += 1

    def _note_own_use(self, granted_mw: Array, own_use_mw: Array, step: int) -> None:
        if (granted_mw < _OWN_USE_SHARE * own_use_mw).any():
            if not self.record.counts["base_case_violations"]:
                self.record.warn(
                    "sites that only cover their own load may break a network limit, or the DSO's margin to it, first "
                    f"at {self.grid.label(step)}; `dso.limit: site` cannot forbid that"
                )
            self.record.counts["base_case_violations"] += 1

    def after_curtailment(self, step: int, use_mw: Array, curtailed_mw: Array) -> None:
        if self._firm is not None:
            self._firm.pay(step, use_mw, curtailed_mw)

    def settle(self, day: int) -> None:
        super().settle(day)
        self._allocators.clear()
        if self._firm is not None:
            self._firm.close_day(day)

    def _with_best_taps(
        self,
        taps: dict[int, int],
        is_present: bool,
        buses: Array,
        fixed_mva: Array,
        wanted_mw: Array,
        weight: Array,
        priority_mw: Array | None,
    ) -> tuple[dict[int, int], Allocation]:
        def allocation_with(trial: dict[int, int]) -> Allocation:
            return self.allocate(self.flow_with(trial, is_present), buses, fixed_mva, wanted_mw, weight, priority_mw)

        allocation = allocation_with(taps)
        if not taps or (allocation.merit[1] >= wanted_mw.sum() * (1 - 1e-9) and not allocation.already_broken):
            return taps, allocation
        return search_taps(taps, allocation, self.tap_ranges, allocation_with, _is_better)

    def _allocator(self, flow: NetworkModel) -> EnvelopeAllocator:
        settings = self.settings
        if flow not in self._allocators:
            self._allocators[flow] = self.allocator_class(
                flow,
                self.limits,
                with_settings(RULES.get(settings.rule), settings.rule_settings),
                alpha=settings.alpha,
                safety=settings.safety,
                power_factor=settings.min_power_factor if self._is_reactive else 1.0,
                soft_open_points=settings.soft_open_points if self.uses_controls else (),
            )
        return self._allocators[flow]


def _is_better(rival: Allocation, held: Allocation) -> bool:
    return rival.beats(held, _TAP_GAIN)
