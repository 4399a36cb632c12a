"""A run's metrics, all worked out from its tables."""

from collections.abc import Callable

from feedermarket.core.registry import Registry
from feedermarket.results.folder import Results

METRICS: Registry[Callable[[Results], dict[str, float]]] = Registry("group of metrics", "feedermarket.results.metrics")


def measure(results: Results) -> dict[str, float]:
    """Every group's metrics, with welfare first. A group leaves out what does not apply."""
    metrics = {name: float(value) for group in METRICS.names() for name, value in METRICS.get(group)(results).items()}
    return {"welfare": metrics.pop("welfare"), **metrics}
