"""Stochastic descent on a network's squared misfit, by Adam in Shampoo's eigenbasis.

This is SOAP (Vyas and others, 2024). Each matrix of weights is rotated into the principal axes of
its gradients' rows and columns, which removes the correlations that make plain Adam slow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levyhjb.methods.regression.learned.network import Network, Pass
from levyhjb.model import Array

BATCH = 512
_MOMENTUM, _MEMORY = 0.95, 0.99  # of the gradient, and of its squares
_WARM_UP = 40  # steps, over which the pace rises while the moments are still noise
_TURN = 40  # steps, after which the axes are found again
_READINGS = 3.5  # of the network, which cost as much as one sample of a step
_FLOOR = 1e-20  # under a mean square, for single precision


class Samples(NamedTuple):
    """In a network's own units, with a row for each sample."""

    clocks: Array
    z: Array
    values: Array


class Descent:
    """It keeps its moments from one set of samples to the next."""

    def __init__(self, network: Network) -> None:
        self.network, self.count = network, 0
        self._moments = [_Moments(own) for own in network.weights]

    @property
    def work(self) -> float:
        """Of one step."""
        return _READINGS * BATCH * self.network.work

    def run(self, samples: Samples, paces: Array, rng: np.random.Generator) -> Network:
        """One step at each pace."""
        for pace in paces.tolist():
            rows = rng.integers(len(samples.values), size=BATCH)
            clocks, z, values = (np.ascontiguousarray(own.take(rows, 0).T) for own in samples)
            pace *= min((self.count + 1) / _WARM_UP, 1)
            at = Pass(self.network, clocks, z)
            gradients = at.descent((at.value - values) / BATCH)
            parts = zip(self.network.weights, self._moments, gradients, strict=True)
            weights = [old - pace * own.direction(new, self.count) for old, own, new in parts]
            self.network, self.count = replace(self.network, weights=weights), self.count + 1
        return self.network


class _Moments:
    def __init__(self, weights: Array) -> None:
        self.mean, self.square = np.zeros((2, *weights.shape), np.float32)
        self.grams = [np.zeros((n, n), np.float32) for n in weights.shape]
        self.axes = [np.eye(n, dtype=np.float32) for n in weights.shape]

    def direction(self, gradient: Array, count: int) -> Array:
        for gram, own in zip(self.grams, (gradient, gradient.T), strict=True):
            gram *= _MEMORY
            gram += own @ own.T
        if count % _TURN == _TURN - 1:
            self._turn()
        left, right = self.axes
        turned = left.T @ gradient @ right
        self.mean += (1 - _MOMENTUM) * (turned - self.mean)
        self.square += (1 - _MEMORY) * (turned * turned - self.square)
        unbiased = (1 - _MEMORY ** (count + 1)) ** 0.5 / (1 - _MOMENTUM ** (count + 1))
        return left @ (unbiased * self.mean / np.sqrt(self.square + _FLOOR)) @ right.T

    def _turn(self) -> None:
        axes = [np.linalg.eigh(gram)[1] for gram in self.grams]
        left, right = (new.T @ old for new, old in zip(axes, self.axes, strict=True))
        self.axes, self.mean = axes, left @ self.mean @ right.T
        self.square = left**2 @ self.square @ (right**2).T
