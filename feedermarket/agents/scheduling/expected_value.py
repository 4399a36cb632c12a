"""Planning as if the forecasts were certain."""

from feedermarket.agents.scheduler import SCHEDULING, Remit, Scheduler, SchedulingSettings
from feedermarket.agents.scheduling.planner import Planner


@SCHEDULING.register("expected_value")
class ExpectedValue(SchedulingSettings):
    kind: str = "expected_value"

    def create(self, remit: Remit) -> Scheduler:
        return Scheduler(remit) if remit.network is None else Planner(remit)
