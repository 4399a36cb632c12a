"""The units in which reports show power and energy. Stored tables are always in MW and MWh."""

from dataclasses import dataclass

from feedermarket.results.folder import Results

SMALL_FEEDER_MW, SMALL_AGENT_MW = 1.0, 0.1


@dataclass(frozen=True)
class Units:
    is_kilo: bool = False

    @property
    def scale(self) -> float:
        """From MW or MWh."""
        return 1000.0 if self.is_kilo else 1.0

    @property
    def power(self) -> str:
        return "kW" if self.is_kilo else "MW"

    @property
    def energy(self) -> str:
        return self.power + "h"

    def scale_of(self, metric: str) -> float:
        """A user's metric such as `cost_per_mwh` is neither a power nor an energy."""
        words = metric.split("_")
        return self.scale if len(words) > 1 and words[-1] in ("mw", "mwh") and words[-2] != "per" else 1.0

    def relabelled(self, metric: str, text: str) -> str:
        """Some text about a metric, with the unit that `scale_of` leads to."""
        return text if self.scale_of(metric) == 1 else text.replace("MW", "kW")


def units_of(results: Results) -> Units:
    """A feeder is small if neither its flow to the upstream grid nor any one device's rating reaches 1 MW."""
    flows_mw = results.table("interface", ["export_mw"]).export_mw.abs()
    return Units(not ((flows_mw >= SMALL_FEEDER_MW).any() or (results.assets.rating_mw >= SMALL_FEEDER_MW).any()))
