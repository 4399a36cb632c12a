"""Picking the VPP that a study is about."""

from feedermarket.core.errors import InputError, suggest
from feedermarket.scenarios.schema import Scenario


def vpp_index(scenario: Scenario, name: str | None) -> int:
    """The name may be left out where there is only one VPP."""
    names = [vpp.name for vpp in scenario.vpps]
    if name is None and len(names) == 1:
        return 0
    if name is None or name not in names:
        wanted = "name the VPP" if name is None else f"there is no VPP '{name}'"
        raise InputError(f"{scenario.name}: {wanted}; {suggest(name or '', names)}")
    return names.index(name)
