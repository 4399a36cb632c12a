"""What a service contract is."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import BeforeValidator, NonNegativeFloat, SerializeAsAny

from feedermarket.assets.asset import Asset, AssetSettings
from feedermarket.core.errors import suggest
from feedermarket.core.registry import Registry
from feedermarket.core.settings import Settings
from feedermarket.grid.model import GridState, NetworkModel
from feedermarket.grid.settings import NetworkSettings
from feedermarket.information.context import Context
from feedermarket.information.messages import Award
from feedermarket.information.parties import MarketOperator, NetworkOperator, PassiveCustomers
from feedermarket.operation.portfolio import Portfolio
from feedermarket.optimize.program import BlockView
from feedermarket.problems.portfolio import ConnectionLimits, Plan, PortfolioProblem, Task
from feedermarket.problems.reactive_power import Capability
from feedermarket.series.timegrid import TimeGrid
from feedermarket.services.reserves.balancing import SystemOperator
from feedermarket.services.reserves.provider import Aggregator
from feedermarket.settlement.ledger import TSO
from feedermarket.strategies.own_network import OwnNetworkSettings
from feedermarket.strategies.scheduler import Schedule

HOURS_A_YEAR = 8760


class VppView(Protocol):
    """A VPP's section of the scenario."""

    @property
    def name(self) -> str: ...

    @property
    def assets(self) -> Sequence[AssetSettings]: ...

    @property
    def reactive(self) -> Mapping[str, Capability]: ...

    @property
    def network(self) -> OwnNetworkSettings | None: ...


class _InterfaceLimit(Protocol):
    @property
    def export_limit_mw(self) -> float | None: ...


class _DsoControls(Protocol):
    @property
    def tap_changers(self) -> tuple[int, ...]: ...


class ScenarioView(Protocol):
    @property
    def dso(self) -> _DsoControls: ...

    @property
    def network(self) -> NetworkSettings: ...

    @property
    def tso(self) -> _InterfaceLimit: ...

    @property
    def vpps(self) -> Sequence[VppView]: ...

    def time_grid(self) -> TimeGrid: ...


class SimulationView(Protocol):
    """What a contract may read of the simulation. `vpps` exists only once every contract has been created."""

    network: NetworkModel
    grid_state: GridState | None

    @property
    def settings(self) -> ScenarioView: ...

    @property
    def tso(self) -> SystemOperator: ...

    @property
    def dmo(self) -> MarketOperator: ...

    @property
    def dso(self) -> NetworkOperator: ...

    @property
    def retailer(self) -> PassiveCustomers: ...

    @property
    def vpps(self) -> Sequence[Aggregator]: ...


@dataclass(frozen=True)
class Means:
    """What a VPP has to meet a contract with."""

    vpp: str
    assets: Mapping[str, Asset]
    scenario: ScenarioView

    @property
    def settings(self) -> VppView:
        """The VPP's own section of the scenario."""
        return next(vpp for vpp in self.scenario.vpps if vpp.name == self.vpp)


class ContractSettings(Settings):
    """A contract's keys in the scenario. A subclass adds its own as pydantic fields."""

    kind: str
    """Its registered name, or `module:name` for your own."""
    optional: bool = False
    """Leave the contract out, with a warning, if the portfolio cannot meet it."""

    def named_assets(self) -> Iterable[str]:
        """The assets that its keys name, each of which the VPP must have."""
        return ()

    def unknown_assets(self, means: Means) -> Iterator[str]:
        for name in self.named_assets():
            if name not in means.assets:
                yield f"the VPP has no asset '{name}'; {suggest(name, means.assets)}"

    def obstacles(self, means: Means) -> Iterator[str]:
        """Why the portfolio cannot meet the contract."""
        yield from ()

    def create(self, portfolio: Portfolio, context: Context, model: SimulationView) -> "Contract":
        """Called once for the VPP that has the contract."""
        raise NotImplementedError


class FeeSettings(ContractSettings):
    yearly_fee: NonNegativeFloat = 0.0
    """Paid interval by interval, for the share of the requirement that is met."""


CONTRACTS: Registry[type[ContractSettings]] = Registry("service", "feedermarket.services.contracts")
AnyContract = Annotated[SerializeAsAny[ContractSettings], BeforeValidator(CONTRACTS.parse)]


class Contract:
    """A term of the VPP's problem, and what follows from it in each interval. The defaults do nothing."""

    earlier: Sequence["Contract"] = ()
    """The VPP's contracts before this one."""

    def __init__(
        self, settings: ContractSettings, portfolio: Portfolio, context: Context, model: SimulationView
    ) -> None:
        self.kind, self.portfolio, self.context, self.model = settings.kind, portfolio, context, model
        self.assets = {asset.name: asset for asset in portfolio.assets}

    @property
    def delivered_state(self) -> GridState:
        """The power flow of the interval just delivered."""
        assert self.model.grid_state is not None
        return self.model.grid_state

    def formulate(self, block: Any, problem: PortfolioProblem) -> None:
        """As `Term.formulate`."""

    def prepare(self, view: BlockView, task: Task, surroundings: ConnectionLimits) -> None:
        """As `Term.prepare`."""

    def learn(self, award: Award) -> None:
        """Called with the result of each forward auction."""

    def hold_back(self, schedule: Schedule) -> Schedule:
        """The real-time schedule without the moves that would break the contract."""
        return schedule

    def dispatch(self, plan: Plan) -> None:
        """Take note of the real-time plan that is about to be delivered."""

    def deliver(self, step: int) -> None:
        """Measure the interval just delivered, and settle it."""

    def settle(self, step: int, required: float, provided: float, payment: float, payer: str = TSO) -> None:
        """Pay the VPP for one interval, and write a row of the table `services`."""
        owner = self.portfolio.owner
        self.context.ledger.pay(np.array([step]), payer, owner, self.kind, np.array([payment]))
        measured = {"required": float(required), "provided": float(provided), "payment": float(payment)}
        self.context.record.add("services", step, vpp=owner, service=self.kind, **measured)

    def settle_fee(self, step: int, required: float, provided: float, yearly_fee: float, payer: str = TSO) -> None:
        """The same, with the interval's part of a yearly fee, for the share of the requirement that was met."""
        share = min(max(provided / required, 0.0), 1.0) if required > 0 else 1.0
        self.settle(
            step, required, provided, share * yearly_fee * self.context.time_grid.step_hours / HOURS_A_YEAR, payer
        )

    def units_of(self, asset: Asset) -> slice:
        return self.portfolio.units_of(asset)
