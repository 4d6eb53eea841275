"""The solution as a function of time and state."""

from dataclasses import dataclass

import numpy as np

from levyhjb.engines.montecarlo.basis import blocks
from levyhjb.engines.montecarlo.march import March
from levyhjb.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Fitted:
    """One step back from the next fitted slice, moved so that it agrees with the reported value."""

    run: March
    region: tuple[Array, Array]
    offset: float  # at time zero; it falls to nothing at the horizon

    def value(self, t: float, states: Array) -> Array:
        share = 1 - t / self.run.setting.problem.horizon
        return self._stepped(t, states)[0] + share * self.offset

    def control(self, t: float, states: Array) -> Array:
        return self._stepped(t, states)[1]

    def gradient(self, t: float, states: Array) -> Array:
        k = self._step(t)
        (start, h), (now, later) = self.run.times[k], self.run.coefficients[k : k + 2]
        between = now + (t - start) / h * (later - now)
        parts = blocks(len(states), self.run.setting.block)
        return np.vstack([self.run.basis.at(states[own]).jet(between).gradient for own in parts])

    def _stepped(self, t: float, states: Array) -> tuple[Array, Array]:
        return self.run.at(self._step(t), states, t)

    def _step(self, t: float) -> int:
        return int(np.searchsorted([start for start, _ in self.run.times], t, "right")) - 1
