"""One VPP's services, as the steps of an interval meet them."""

from collections import Counter
from collections.abc import Mapping, Sequence

from feedermarket.assets.asset import ReserveDuty
from feedermarket.assets.capabilities import Compensating
from feedermarket.information.context import Context
from feedermarket.information.messages import Award
from feedermarket.operation.portfolio import Portfolio
from feedermarket.problems.portfolio import Term
from feedermarket.problems.reactive_power import Capability, ReactiveControl
from feedermarket.services.contract import Contract, ContractSettings, FeeSettings, Means, SimulationView
from feedermarket.strategies.own_network import OwnNetwork, OwnNetworkSettings
from feedermarket.strategies.scheduler import Schedule


class AncillaryServices:
    def __init__(
        self,
        contracts: Sequence[ContractSettings],
        capabilities: Mapping[str, Capability],
        network: OwnNetworkSettings | None,
        portfolio: Portfolio,
        context: Context,
        model: SimulationView,
    ) -> None:
        self._model, self._portfolio = model, portfolio
        control = ReactiveControl(portfolio.assets, portfolio.buses, capabilities)
        self.reactive = control if control.sources else None
        self._compensators = [asset for asset in control.sources if isinstance(asset, Compensating)]
        around = model.settings.network, model.dso, model.dmo, model.retailer, model.settings.dso.tap_changers
        self.network = None if network is None else OwnNetwork(network, portfolio, self.reactive, context, *around)
        self.contracts: list[Contract] = []
        standby = [each for each in contracts if isinstance(each, FeeSettings)]
        promised = Counter((each.kind, name) for each in standby for name in dict.fromkeys(each.named_assets()))
        for (kind, name), count in promised.items():
            if count > 1:
                context.record.warn(f"{portfolio.owner}: {count} contracts for {kind} each count on all of '{name}'")
        for settings in contracts:
            means = Means(portfolio.owner, {asset.name: asset for asset in portfolio.assets}, model.settings)
            if obstacle := next(settings.obstacles(means), None):
                context.record.warn(f"{portfolio.owner}: the service {settings.kind} is left out: {obstacle}")
            else:
                contract = settings.create(portfolio, context, model)
                contract.earlier, self.contracts = self.contracts, [*self.contracts, contract]

    @property
    def terms(self) -> list[Term]:
        return [*([] if self.reactive is None else [self.reactive]), *self.contracts]

    @property
    def reactive_buses(self) -> list[int]:
        """Where the VPP has a reason to set the reactive power of an inverter or a generator."""
        has_reason = self.network is not None or any(each.kind == "reactive_power" for each in self.contracts)
        sources = self.reactive.sources if self.reactive is not None and has_reason else []
        return sorted({asset.bus for asset in sources if asset not in self._compensators})

    def learn(self, award: Award) -> None:
        for contract in self.contracts:
            contract.learn(award)

    def hold_back(self, schedule: Schedule, duties: Sequence[ReserveDuty]) -> Schedule:
        """The real-time schedule without the moves that a contract or the network forbids."""
        for contract in self.contracts:
            schedule = contract.hold_back(schedule)
        return schedule if self.network is None else self.network.hold_back(schedule, duties)

    def dispatch(self, schedule: Schedule) -> None:
        """Called once the active set-points are made."""
        if self.reactive is not None:
            plant, sources = self._portfolio, self.reactive.sources
            power_mw = [plant.setpoint_mw[plant.units_of(asset)].sum() for asset in sources]
            setpoints_mvar = self.reactive.setpoints_mvar(schedule.plan, plant.setpoint_mvar, power_mw)
            for asset, mvar in zip(sources, setpoints_mvar, strict=True):
                plant.dispatch_mvar(asset, mvar)
        if self.network is not None:
            self.network.check_dispatch(schedule)
        for contract in self.contracts:
            contract.dispatch(schedule.plan)

    def deliver(self, step: int) -> None:
        for contract in self.contracts:
            contract.deliver(step)
        if self.network is not None:
            self.network.repay_losses(step)
        for asset in self._compensators:
            assert self._model.grid_state is not None
            flow = self._model.dso.flow
            terminal = flow.terminals.of_bus[flow.terminals.buses == asset.bus]
            voltage_pu = flow.monitors.terminal_voltage_pu(self._model.grid_state)[terminal]
            self._portfolio.note_voltage(asset, float(voltage_pu.sum()))
