"""What an engine must know before it starts: how far the state travels and how far jumps matter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.diagnostics.breakpoints import Breakpoints, instants
from levyhjb.model.arrays import Array
from levyhjb.model.errors import InputError
from levyhjb.model.problem import JumpTerm, Problem
from levyhjb.scheme.clock import Clock
from levyhjb.scheme.frame import Frame, Frames
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.truncation import Truncation, cutoff_for_mass

HEAVY_RADIUS = 32  # lengths, over the dimension, at which a grid first ends under a heavy tail
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Survey:
    """A problem, seen from the points at which its value is wanted."""

    problem: Problem
    targets: Array  # (count, d)
    clock: Clock
    reaches: tuple[float, ...]  # for each jump term, the |z| beyond which detail does not matter
    frames: tuple[Frame, ...]  # at the corners of the targets, at a few times

    @classmethod
    def of(cls, problem: Problem, targets: Array) -> "Survey":
        mesh, data = ControlMesh.of(problem), problem.coefficients
        points = np.unique([targets.min(axis=0), targets[0], targets.max(axis=0)], axis=0)
        _check_pointwise(problem, points[0], mesh.controls)
        clock = Clock.of(problem, points, mesh.controls)
        cutoffs = [cutoff_for_mass(term.measure, 64 / problem.horizon) for term in data.jumps]
        reaches = tuple(
            max(_reach(problem, term, cutoff, t, points, mesh.controls) for t in clock.samples)
            for term, cutoff in zip(data.jumps, cutoffs, strict=True)
        )
        truncations = [
            Truncation.of(term, cutoff, reach=reach)
            for term, cutoff, reach in zip(data.jumps, cutoffs, reaches, strict=True)
        ]
        frames = Frames(problem, points, mesh, truncations)
        survey = cls(
            problem, targets, clock, reaches, tuple({frames.at(t): 0 for t in clock.samples})
        )
        survey.breakpoints.check_pointwise()
        return survey

    @cached_property
    def length(self) -> Array:
        """The typical distance travelled over the horizon, by component, rare long jumps aside.

        It is made longer if those jumps reach bends of the data that a grid would leave out.
        """
        lengths = self.travel(self.problem.horizon)
        fallback = lengths.max() or 0.1 * max(1.0, np.abs(self.targets).max())
        lengths = np.where(lengths > 0, lengths, fallback)
        if len(lengths) > 3 or not self.problem.coefficients.jumps:
            return lengths
        return np.array([self._covering(axis, own) for axis, own in enumerate(lengths)])

    @cached_property
    def breakpoints(self) -> Breakpoints:
        low, high = self.targets.min(axis=0), self.targets.max(axis=0)
        times = instants(self.clock.samples, self.clock.edges.tolist())
        controls = ControlMesh.of(self.problem).controls
        length = self.length + (high - low) / 4
        return Breakpoints(self.problem, (low + high) / 2, length, controls, times)

    def travel(self, duration: float) -> Array:
        """The typical distance travelled in a given time, by component."""
        return np.max([_length(frame, duration) for frame in self.frames], axis=0)

    def _covering(self, axis: int, length: float) -> float:
        """Widening a domain reveals its error only if what lies outside fades with distance."""
        span = HEAVY_RADIUS / self.problem.dimension
        radii = span * length * 2 ** (np.arange(129) / 4)
        chances = np.zeros((2, len(radii) - 1))
        for frame in self.frames:
            for rate, moves in frame.jumps:
                sizes = moves.sizes[..., axis]
                weights = np.broadcast_to(
                    moves.weights * rate.max() / np.prod(sizes.shape[:2]), sizes.shape
                )
                for side, sign in zip(chances, (-1, 1), strict=True):
                    side += np.histogram(
                        np.minimum(sign * sizes, radii[-1]), radii, weights=weights
                    )[0]
        if self.problem.horizon * chances[:, 16:].sum() < 1e-8:
            return length
        offsets = np.multiply.outer(np.outer([-1, 1], radii[1:]), [0.5, 0.75, 1.0])
        states = self.targets[0] + offsets[..., None] * np.eye(self.problem.dimension)[axis]
        controls = ControlMesh.of(self.problem).controls
        data = magnitude(self.problem, states, controls[len(controls) // 2])
        with np.errstate(over="ignore", invalid="ignore"):
            bends = np.abs(data @ [1, -2, 1]) - 1e-12 * data.max(axis=-1)
            felt = np.nan_to_num(chances * bends, posinf=0).max(axis=0)[:-1]
        edge = 0
        while edge + 8 < len(felt) and felt[edge + 8 :].max() > 2 * max(
            felt[edge : edge + 8].max(), 1e-12
        ):
            edge += 8 + int(felt[edge + 8 :].argmax()) + 4
        return float(length * 2 ** (edge / 4))

    def radius(self, duration: float, chance: float, weighted: bool = False) -> Array:
        """How far (down, up) each component gets in a given time, but for the given chance.

        This is Chernoff's bound under the worst control. If `weighted`, paths count in proportion
        to the data where they end.
        """
        slopes, cumulants = self._cumulants
        room = np.maximum(np.abs(slopes) - weighted * self.growth[:, None], 1e-100)
        return np.maximum((np.minimum(duration * cumulants, 1e100) - np.log(chance)) / room, 0).min(
            axis=1
        )

    @cached_property
    def growth(self) -> Array:
        """The exponential rates at which the data grow (down, up), four lengths away."""
        offsets = np.multiply.outer(np.outer([-1, 1], np.linspace(0, 4, 17)), np.diag(self.length))
        controls = ControlMesh.of(self.problem).controls
        sizes = magnitude(self.problem, self.targets[0] + offsets, controls[len(controls) // 2])
        inner, whole = (np.nan_to_num(part).max(axis=1) for part in (sizes[:, :-1], sizes))
        return (
            np.log((whole + 1e-300) / (np.where(inner > 0, inner, whole) + 1e-300))
            * 4
            / self.length
        )

    @cached_property
    def _cumulants(self) -> tuple[Array, Array]:
        """Slopes s of shape (2, count, d), and the largest log E[e^(s ΔX)] per unit of time."""
        slopes = np.multiply.outer([-1, 1], np.geomspace(2e-3, 500, 24))[..., None] / self.length
        s = slopes[:, :, None, None]
        worst = np.full(slopes.shape, -np.inf)
        for frame in self.frames:
            rate = s * frame.raw_drift + s**2 / 2 * np.einsum("...ii->...i", frame.covariance)
            for intensity, moves in frame.jumps:
                growth = np.expm1(np.minimum(s[..., None, :] * moves.sizes, 300))
                rate = rate + intensity[..., None] * (moves.weights @ growth)
            worst = np.maximum(worst, rate.max(axis=(2, 3)))
        return slopes, worst


def magnitude(problem: Problem, states: Array, control: Array) -> Array:
    """A rough size of v at some states: not finite where the data overflow."""
    data = problem.coefficients
    reward = data.reward.unchecked(0.0, states, control[(None,) * (states.ndim - 1)])
    with np.errstate(over="ignore"):
        size = np.abs(data.terminal.unchecked(states)) + problem.horizon * np.abs(reward)
    return np.broadcast_to(size, states.shape[:-1])


def _length(frame: Frame, horizon: float) -> Array:
    """The largest ℓ with ℓ² = T (A + ∫ min(η², ℓ²) dν), or a share of the drift or of one jump."""
    diffusion = np.einsum("...ii->...i", frame.covariance)
    trial = np.geomspace(1e-8, 1e8, 65)[:, None, None, None, None] ** 2
    variance = diffusion + 0 * trial[..., 0]
    least = np.abs(frame.drift).max(axis=(0, 1)) * horizon / 16
    for rate, moves in frame.jumps:
        if moves.mass > 0:
            squares = np.minimum(moves.sizes**2, 1e30)
            variance = variance + rate[..., None] * (moves.weights @ np.minimum(squares, trial))
            typical = moves.weights @ squares**0.05 / moves.mass
            chance = min(1, rate.max() * moves.mass * horizon)
            least = np.maximum(least, typical.max(axis=(0, 1)) ** 10 * np.sqrt(chance) / 4)
    variance = horizon * variance.max(axis=(1, 2))
    return np.maximum(least, np.sqrt(np.where(variance >= trial[:, 0, 0, 0], variance, 0).max(0)))


def _reach(
    problem: Problem, term: JumpTerm, cutoff: float, t: float, points: Array, controls: Array
) -> float:
    """The |z| beyond which jumps add nothing to E|g|. Refuses an expectation that is infinite."""
    marks, weights = term.measure.nodes(cutoff)
    if not len(weights):
        return 0.0
    order = np.argsort(np.linalg.norm(marks, axis=-1))
    marks, weights, radii = marks[order], weights[order], np.linalg.norm(marks[order], axis=-1)
    arguments = t, points[None, :, None], controls[:, None, None], marks[None, None]
    sizes = term.size.unchecked(*arguments) * np.ones((len(marks), 1))
    values = magnitude(problem, points[:, None] + sizes, controls[len(controls) // 2])
    usable = np.isfinite(values) & np.isfinite(sizes).all(axis=-1)
    good = int(np.cumprod(usable.all(axis=(0, 1))).sum())
    if weights[good:].sum() > 1e-15 * weights.sum() and np.isnan([*sizes[:, :, good].flat]).any():
        term.size(*arguments)  # raises, naming the place
    if good < len(weights) and np.isnan(values[:, :, good]).any() and radii[good] < 1e6:
        problem.coefficients.terminal(points[:, None] + sizes[:, :, good : good + 1])

    bulk = (np.cumsum(weights) - weights)[:good] <= 0.99 * weights.sum()
    shares = values[..., :good] / (values[..., :good][..., bulk].max(initial=0) or 1) + 1
    if term.compensate == "full":
        shares = shares + np.abs(sizes[:, :, :good]).max(axis=-1)
    last = max(good - 32, 0)
    bounded = good == len(weights) and shares.max() <= 2 * shares[..., : last // 2].max(initial=0)
    with np.errstate(over="ignore"):
        shares = problem.horizon * weights[:good] * shares
    beyond = np.cumsum(shares.max(axis=(0, 1))[::-1])[::-1]
    cut_short = good < len(weights) or weights[-8:].sum() < 1e-200 or radii[-1] > 1e90
    if cut_short and not bounded and not (good and beyond[last] <= 1e3 * _NEGLIGIBLE):
        worst = shares[..., last:].sum(axis=-1).max(axis=1).argmax() if good else 0
        raise _infinite(term, controls[worst] if len(sizes) > 1 else None)
    needed = int(np.searchsorted(-beyond, -_NEGLIGIBLE))
    return float(radii[min(needed, last if cut_short else good - 1)])


def _infinite(term: JumpTerm, control: Array | None) -> InputError:
    under = "" if control is None else f" under the control u={np.squeeze(control)}"
    what = ", or the jump that is to be fully compensated," if term.compensate == "full" else ""
    return InputError(
        f"The expectation is infinite{under}, or too nearly so for floating point: the terminal "
        f"value{what} grows as fast as the tail of the measure of {term.name} decays. "
        "Narrow the control set, lighten the tail or bound the terminal value."
    )


def _check_pointwise(problem: Problem, point: Array, controls: Array) -> None:
    """Call everything once on a batch whose axes all differ in length, to expose misuse of them."""
    data = problem.coefficients
    shifts = 1e-3 * np.arange(1, 8)[:, None] * np.sqrt(np.arange(2, len(point) + 2))
    x = (point + shifts)[None, :, None]
    u = controls[np.linspace(0, len(controls) - 1, 5).astype(int), None, None]
    data.terminal.check_pointwise(x)
    for coefficient in data.running:
        coefficient.check_pointwise(0.0, x, u)
    for term in data.jumps:
        cutoff = cutoff_for_mass(term.measure, 64 / problem.horizon)
        if term.measure.mass(cutoff) > 0:
            marks = term.measure.typical_marks(cutoff, 11)
            term.size.check_pointwise(0.0, x, u, marks[None, None])
        if not term.measure.finite:
            _check_vanishes(term, x, u)


def _check_vanishes(term: JumpTerm, x: Array, u: Array) -> None:
    marks = term.measure.small_nodes(1e-3).marks[None, None]
    coarse, fine = (np.abs(term.size(0.0, x, u, marks * scale)).max() for scale in (1, 1e-4))
    if fine > 1e-3 * coarse:
        raise InputError(
            f"{term.size.name} does not vanish like |z| as z → 0 (it is {fine:.3g} at |z| ≈ 1e-7). "
            "With infinitely many small jumps it must; otherwise use a finite measure."
        )
