"""A small network w(t, x), with its derivatives in closed form.

The state is scaled and squashed to z, so w is smooth and bounded. Each pooled channel is a soft
count Σᵢ sigmoid(aᵢzᵢ + bᵢ) of the components beyond a threshold. Such counts hold what sorting
would give, and the logarithm of one is a soft maximum. Their aᵢ and bᵢ are a shared number plus a
small one of each component's own. Dense layers read the clocks, z, the counts and their logarithms.
Arrays are in single precision, and have the states on their last axis.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from levyhjb.model import Array, blocks

CLOCKS = 2  # the roots of the time to the horizon, and to the next date
_SQUASH = 6.0  # spreads, towards which a far state is drawn in
_EMPTY = 0.02  # added to a count, which keeps its logarithm finite
_REACH, _SLOPE = 2.5, 1.2  # in spreads: the farthest threshold of a new network, and its slopes
# What belongs to one component alone learns at this pace over d, so that in many dimensions it
# cannot learn paths by heart: its weights in the first layer, and its own aᵢ and bᵢ.
_DENSE, _OWN = 3.0, 1.5
_WORK_OF_A_WEIGHT, _WORK_OF_A_STEP = 0.06, 1.5  # in one reading; the second, of a count's term
_BLOCK_NUMBERS = 2**17  # in one array of an evaluation, which then stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Scaling:
    """The units in which states and values are of order one."""

    centre: Array
    spread: Array
    level: float
    scale: float

    def squashed(self, points: Array) -> Array:
        """z, with shape (d, n)."""
        return _SQUASH * np.tanh(single(((points - self.centre) / (_SQUASH * self.spread)).T))


@dataclass(frozen=True, eq=False)
class Network:
    scaling: Scaling
    weights: list[Array]  # the channels' shared and own parts, and then each layer with its bias
    whitening: Array  # (2, 2 channels, 1): the mean and reciprocal spread of the pooled features

    @classmethod
    def blank(
        cls, scaling: Scaling, points: Array, shape: tuple[int, ...], rng: np.random.Generator
    ) -> "Network":
        """A constant. `shape` gives the number of channels, and then the units of each layer."""
        channels, d = shape[0], points.shape[1]
        thresholds = np.linspace(-_REACH, _REACH, channels)
        slopes = _SLOPE * np.where(thresholds < 0, -1, 1)
        weights = [np.column_stack([slopes, -slopes * thresholds]), np.zeros((2 * channels, d))]
        for inputs, units in pairwise([CLOCKS + d + 2 * channels, *shape[1:], 1]):
            weights.append(rng.standard_normal((units, inputs + 1)) / np.sqrt(inputs) * (units > 1))
        raw = cls(scaling, [single(own) for own in weights], single([[[0]], [[1]]]))
        pooled = Pass(raw, np.zeros((CLOCKS, 1)), scaling.squashed(points)).pooled
        whitening = [pooled.mean(axis=1), 1 / (pooled.std(axis=1) + _EMPTY)]
        return replace(raw, whitening=single(whitening)[..., None])

    @cached_property
    def channels(self) -> Array:
        """The aᵢ and the bᵢ, with shape (2, channels, d, 1)."""
        shared, own = self.weights[:2]
        own = own.reshape(2, len(shared), -1) * min(1, _OWN / own.shape[1])
        return (shared.T[..., None] + own)[..., None]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.weights[0]), *map(len, self.weights[2:-1])

    @property
    def work(self) -> float:
        """Of reading one value, in about nanoseconds."""
        dense = sum(own.size for own in self.weights[2:])
        return _WORK_OF_A_WEIGHT * dense + _WORK_OF_A_STEP * self.channels[0].size

    def blocks(self, count: int, curved: bool = False) -> list[slice]:
        units, (channels, d) = len(self.weights[2]), self.channels.shape[1:3]
        return blocks(count, max(_BLOCK_NUMBERS // max(units * d**curved, channels * d), 64))

    def value(self, clocks: Array, points: Array) -> Array:
        z = self.scaling.squashed(points)
        parts = [Pass(self, clocks, z[:, own]).value for own in self.blocks(len(points))]
        return self.scaling.level + self.scaling.scale * np.concatenate([np.empty(0), *parts])

    def derivatives(self, clocks: Array, points: Array, rank: int = 0) -> list[Array]:
        """w, its slopes in the clocks and in x, and D²w: its diagonal at rank 1, all at rank 2."""
        scaling, z = self.scaling, self.scaling.squashed(points)
        parts = []
        for own in self.blocks(len(points), rank > 0):
            at = Pass(self, clocks, z[:, own])
            parts.append((at.value, *at.slopes(rank)))
        value, by_clock, by_z, *bends = (np.concatenate(own) for own in zip(*parts, strict=True))
        slope = (1 - np.square(z.T / _SQUASH)) / scaling.spread
        found = [by_clock, by_z * slope]
        squashing = found[1] * z.T * (-2 / _SQUASH**2 / scaling.spread) if rank else 0
        if rank == 1:
            found.append(bends[0] * slope**2 + squashing)
        if rank == 2:
            found.append(bends[0] * slope[:, None] * slope[..., None])
            np.einsum("nii->ni", found[2])[:] += squashing
        value = scaling.level + scaling.scale * value.astype(float)
        return [value, *(scaling.scale * own.astype(float) for own in found)]


class Pass:
    """A network at one block of squashed states, in its own units."""

    def __init__(self, network: Network, clocks: Array, z: Array) -> None:
        self.network, self.z, (slopes, offsets) = network, z, network.channels
        self.steps = slopes * z
        self.steps += offsets
        np.tanh(self.steps, out=self.steps)
        self.counts = self.steps.sum(axis=1) / 2 + (len(z) / 2 + _EMPTY)
        mean, unit = network.whitening
        self.pooled = (np.vstack([self.counts, np.log(self.counts)]) - mean) * unit
        ones = np.ones((1, z.shape[1]), np.float32)
        self.gain = min(1.0, _DENSE / len(z))
        self.inputs = [np.vstack([single(clocks) * ones, self.gain * z, self.pooled, ones])]
        self.hidden: list[tuple[Array, Array]] = []
        for layer in network.weights[2:-1]:  # each unit is s (1 + tanh s), a smooth ramp
            sums = layer @ self.inputs[-1]
            gates = np.tanh(sums)
            self.hidden.append((sums, gates))
            self.inputs.append(np.vstack([sums * gates + sums, ones]))
        self.value = (network.weights[-1] @ self.inputs[-1])[0]

    def descent(self, residuals: Array) -> list[Array]:
        """The gradient of Σ residuals · w in the weights."""
        by_input, by_sums, _ = self._backwards(residuals[None])
        by_step = self._by_count(by_input)[0][:, None] * self._rises
        pooled = np.array([np.einsum("kin,in->ki", by_step, self.z), by_step.sum(axis=2)])
        layers = [by @ inputs.T for by, inputs in zip(by_sums, self.inputs, strict=True)]
        return [pooled.sum(axis=2).T, pooled.reshape(-1, len(self.z)), *layers]

    def slopes(self, rank: int) -> list[Array]:
        """The derivatives in the clocks and in z, and those of second order. States come first."""
        d, slopes = len(self.z), self.network.channels[0]
        by_input, _, by_units = self._backwards(np.ones((1, len(self.value)), np.float32))
        by_count, count_bend = self._by_count(by_input)
        rises = self._rises * slopes  # of each count in each component
        shares = by_count[:, None] * rises
        by_z = self.gain * by_input[CLOCKS : CLOCKS + d] + shares.sum(axis=0)
        found = [by_input[:CLOCKS].T, by_z.T]
        if not rank:
            return found
        # D²w is a sum over everything nonlinear, of its bend times the square of its gradient.
        first, unit = self.network.weights[2], self.network.whitening[1][..., None]
        pooled = np.vstack([rises, rises / self.counts[:, None]]) * unit
        tangents = np.tensordot(first[:, CLOCKS + d : -1], pooled, 1)
        tangents += self.gain * first[:, CLOCKS : CLOCKS + d, None]
        total = _squares(count_bend, rises, rank)
        for number, ((sums, gates), by) in enumerate(zip(self.hidden, by_units, strict=True)):
            if number:
                tangents *= self._ramps[number - 1][:, None]
                tangents = np.tensordot(self.network.weights[2 + number][:, :-1], tangents, 1)
            total += _squares(2 * by * (1 - gates**2) * (1 - sums * gates), tangents, rank)
        diagonal = total if rank == 1 else np.einsum("nii->ni", total)
        diagonal -= 2 * np.einsum("kin,kin->in", shares * slopes, self.steps).T
        return [*found, total]

    @cached_property
    def _rises(self) -> Array:
        rises = self.steps * self.steps
        rises -= 1
        rises *= -0.5
        return rises

    @cached_property
    def _ramps(self) -> list[Array]:
        """The slope of each unit."""
        return [(1 + gates) * (1 + sums - sums * gates) for sums, gates in self.hidden]

    def _backwards(self, by_value: Array) -> tuple[Array, list[Array], list[Array]]:
        """The derivatives in the inputs, in each layer's sums, and in each layer's units."""
        layers, by_sums, by_units = self.network.weights[2:], [by_value], list[Array]()
        for layer, ramp in zip(layers[:0:-1], self._ramps[::-1], strict=True):
            by_units.insert(0, np.dot(layer[:, :-1].T, by_sums[0]))
            by_sums.insert(0, by_units[0] * ramp)
        return layers[0][:, :-1].T @ by_sums[0], by_sums, by_units

    def _by_count(self, by_input: Array) -> tuple[Array, Array]:
        """The derivative in each count, and the bend that its logarithm adds."""
        plain, logged = np.split(by_input[CLOCKS + len(self.z) :] * self.network.whitening[1], 2)
        return plain + logged / self.counts, -logged / self.counts**2


def _squares(bends: Array, tangents: Array, rank: int) -> Array:
    """Σₖ bendsₖ tangentsₖ tangentsₖᵀ at each state, or its diagonal."""
    if rank == 1:
        return np.einsum("kin,kin,kn->in", tangents, tangents, bends).T
    rows = np.ascontiguousarray(tangents.transpose(2, 0, 1))
    return rows.mT @ (rows * bends.T[..., None])


def single(array: object) -> Array:
    return np.asarray(array, np.float32, order="C")
