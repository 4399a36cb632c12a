"""The DSO shares the network's room among the requests, by a fairness rule."""

from collections.abc import Sequence

import numpy as np

from feedermarket.agents.access_regime import ACCESS, AccessRegime
from feedermarket.agents.messages import Envelope, Request
from feedermarket.grid.envelopes import EnvelopeAllocator
from feedermarket.grid.fairness import RULES
from feedermarket.grid.powerflow import DivergedError
from feedermarket.series.timegrid import Horizon


@ACCESS.register("envelopes")
class Envelopes(AccessRegime):
    issues_envelopes = True

    def envelopes(self, horizon: Horizon, requests: Sequence[Request]) -> list[Envelope]:
        network = self.flow.network
        allocator = EnvelopeAllocator(self.flow, self.limits, RULES.get(self.settings.rule))
        nodes = network.nodes_of(np.concatenate([request.buses for request in requests]))
        fixed_mva = np.concatenate([request.fixed_mva for request in requests])
        wanted_mw = np.concatenate([[request.export_mw, request.import_mw] for request in requests], axis=1)
        granted_mw = np.zeros(wanted_mw.shape)
        for period, step in enumerate(horizon.starts.tolist()):
            asking = wanted_mw[:, :, period].any(0)
            base_mva = network.at_nodes(nodes, fixed_mva[:, period])
            try:
                allocation = allocator.allocate(base_mva, nodes[asking], *wanted_mw[:, asking, period])
            except DivergedError:
                self.record.warn(f"the forecast base case diverges at {self.grid.label(step)}, so nothing is granted")
                continue
            granted_mw[:, asking, period] = allocation.export_mw, allocation.import_mw
            if allocation.already_broken:
                self.record.counts["base_case_violations"] += 1
                self.record.warn(
                    "inflexible load alone is forecast to break a network limit, or the DSO's margin to it, at times; "
                    "nothing is granted then that makes it worse"
                )
        ends = np.cumsum([len(request.buses) for request in requests])[:-1]
        grants = np.split(granted_mw, ends, axis=1)
        return [Envelope(request, horizon, *grant) for request, grant in zip(requests, grants, strict=True)]
