"""The network, its AC power flow, and the envelopes that share it.

Three users see the network as linear, and each needs another form of it:

- `linear`, for envelopes and nodal dispatch: the few limits that bind, at every node, at ever new points.
- `flow_models`, for a VPP that runs the network: rows of its plan that hold over all periods and scenarios.
- `redispatch_models`, for regulation: every limit, at the few nodes that move, within milliseconds.

All three take their DC form from `linear.DcLimits`.
"""
