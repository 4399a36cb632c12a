"""The DSO's last resort."""

import numpy as np
import pandapower as pp
import pytest

from feedermarket.grid.formulations.ac import AcFormulation
from feedermarket.grid.formulations.curtailment import emergency_shares
from feedermarket.grid.io.from_pandapower import from_pandapower
from feedermarket.grid.limits import Limits
from feedermarket.grid.powerflow.balanced import BalancedModel
from feedermarket.grid.voltage_response import Injections


def test_each_of_many_overloaded_streets_is_cut_to_its_rating():
    """Fifty short lines of 1 MVA leave one bus. Ten carry too much load, which is worse, and nobody can mend."""
    net, ends = pp.create_empty_network(), np.arange(1, 51)
    pp.create_buses(net, 51, 10)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, 0 * ends, ends, 0.01, 0.1, 0.1, 0, 0.1 / np.sqrt(3))
    model, is_loaded = BalancedModel(from_pandapower(net)), ends <= 10
    export_mw = np.where(is_loaded, 0.0, 1 + ends / 50)
    injections = Injections(model.terminals.of(ends), -3.0 * is_loaded + 0j, export_mw + 0j)
    shares, _, _ = emergency_shares(AcFormulation(model, Limits()), injections)
    assert (shares * export_mw)[~is_loaded] == pytest.approx(1, abs=1e-3)
