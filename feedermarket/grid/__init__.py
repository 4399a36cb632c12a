"""The network, its AC power flow, and the envelopes that share it."""
