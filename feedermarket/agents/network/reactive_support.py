"""The reactive power that a portfolio's connections give the DSO."""

import numpy as np

from feedermarket.core.arrays import Array


class ReactiveSupport:
    """Q = mvar_per_mw·P + set-point, inside P² + Q² ≤ rating². Arrays run over the portfolio's buses."""

    def __init__(self, rating_mva: Array, asset_rows: Array, asset_sizes: Array) -> None:
        self._rating_mva, self._asset_rows = rating_mva, asset_rows
        self._asset_shares = asset_sizes / np.maximum(np.bincount(asset_rows, asset_sizes)[asset_rows], 1e-300)
        self.mvar_per_mw: Array = np.zeros((2, len(rating_mva)))
        """While exporting, and while importing."""
        self.setpoint_mvar: Array = np.zeros(len(rating_mva))
        self._power_mw: Array = np.zeros(len(rating_mva))
        self._mvar: Array = np.zeros(len(rating_mva))

    def ratio_at(self, power_mw: Array) -> Array:
        """The MVAr for each MW, in the direction of that power."""
        ratio: Array = np.where(power_mw >= 0, self.mvar_per_mw[0], self.mvar_per_mw[1])
        return ratio

    def follow(self, power_mw: Array) -> Array:
        spare_mvar = np.sqrt(np.maximum(self._rating_mva**2 - power_mw**2, 0.0))
        wanted_mvar = self.ratio_at(power_mw) * power_mw + self.setpoint_mvar
        mvar: Array = np.clip(wanted_mvar, -spare_mvar, spare_mvar)
        self._power_mw, self._mvar = power_mw, mvar
        return mvar

    def metered_mvar(self, power_mw: Array) -> Array:
        """By asset, pro rata to its rating. Emergency curtailment turns Q down with P."""
        kept = np.divide(power_mw, self._power_mw, out=np.ones(len(power_mw)), where=self._power_mw != 0)
        metered_mvar: Array = (kept * self._mvar)[self._asset_rows] * self._asset_shares
        return metered_mvar
