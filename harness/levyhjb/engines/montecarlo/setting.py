"""What is known of a problem before any path is drawn, and the choice of the reference process."""

from dataclasses import dataclass, field, replace

import numpy as np

from levyhjb.engines.montecarlo.marks import thinned
from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box, Finite
from levyhjb.model.errors import InputError
from levyhjb.model.measure import Detail
from levyhjb.model.problem import JumpTerm, Problem, covariance
from levyhjb.scheme.clock import Clock
from levyhjb.scheme.coordinates import Ranges
from levyhjb.scheme.fahim import Fahim, cutoff_at, reference_overrides
from levyhjb.scheme.pointwise import Increments, Leaps
from levyhjb.scheme.split import STABLE_EXCESS
from levyhjb.scheme.survey import Survey
from levyhjb.scheme.truncation import Truncation, cutoff_for_mass

MOST_DIMENSIONS = 256
MOST_DIMENSIONS_OF_GAMMA = 16  # its derivative in a whole Hessian costs d⁴ for each path
MOST_PILOT_STEPS = 1024  # the finest level has four times as many
_BLURRED = 0.9  # of the reference's variance; a smaller shortfall is the noise of choosing it
_JUMPS_PER_STEP = 8  # beyond the cutoff, so that the cutoff's error is part of the step's


@dataclass(frozen=True, eq=False)
class Setting:
    """A problem, seen from the states `within` some distance of `at`."""

    problem: Problem
    scheme: Fahim
    at: Array
    within: float
    clock: Clock
    reaches: tuple[float, ...]
    length: Array  # the typical distance travelled, by component
    grading: float = 1.0  # the power by which the steps shrink towards the horizon
    parts: int = 2  # how finely the jump measures are integrated, as in `Detail`
    _rules: dict[tuple[int, int], list[Truncation]] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, scheme: Fahim, at: Array, within: float) -> "Setting":
        _check_supported(problem, scheme)
        probes = sample_controls(problem, 8, np.random.default_rng(0))
        # A survey needs a mesh of controls, which is out of reach, so a few stand in for it.
        few = Finite(probes) if probes.size else None
        survey = Survey.of(replace(problem, minimize=few, maximize=None, optimizer=None), at[None])
        return cls(problem, scheme, at, within, survey.clock, survey.reaches, survey.length)

    @property
    def block(self) -> int:
        """How many points are stepped at once: few, if each may need a matrix of its own."""
        data, d = self.problem.coefficients, self.problem.dimension
        shape = data.volatility(0.0, self.at[None], Ranges.of(self.problem).low[None]).shape
        dense = len(shape) == 3 and data.volatility.uses & {"x", "u"}
        if dense or (data.optimizer and "gamma" in data.optimizer.uses):
            return int(np.clip(2**20 // d**2, 32, 2048))
        return 2048 if d <= 20 else 512

    @property
    def curved(self) -> bool:
        """Whether the equation is nonlinear in D²v."""
        data = self.problem.coefficients
        extra = data.nonlinearity
        return "u" in data.volatility.uses or (extra is not None and "gamma" in extra.uses)

    @property
    def vector_marks(self) -> bool:
        return any(term.measure.dimension > 1 for term in self.problem.coefficients.jumps)

    def times(self, steps: int) -> list[tuple[float, float]]:
        """The start and the length of each step. Grading begins where coefficients last jump."""
        edges = np.append([t for t, _ in self.clock.steps(steps)], self.problem.horizon)
        last = edges[np.searchsorted(edges, self.clock.edges[-2] * (1 - 1e-12)) :]
        if self.grading != 1 and len(last) > 2:
            shares = np.linspace(1, 0, len(last))[1:] ** self.grading
            last[1:] = last[-1] - (last[-1] - last[0]) * shares
        return list(zip(edges.tolist(), np.diff(edges).tolist(), strict=False))

    def fine(self, steps: int) -> list[Truncation]:
        """The jump terms for a run of so many steps, with rules fine enough to simulate from."""
        key, h = (steps, self.parts), self.problem.horizon / steps
        if key not in self._rules:
            rules = []
            for term in self.problem.coefficients.jumps:
                cutoff = cutoff_at(self.scheme, h) or cutoff_for_mass(
                    term.measure, _JUMPS_PER_STEP / h
                )
                rules.append(self.rule(term, cutoff, self.parts))
            self._rules[key] = [r for r in rules if r.large.weights.sum() + r.small.weights.sum()]
        return self._rules[key]

    def rule(self, term: JumpTerm, cutoff: float, parts: int) -> Truncation:
        reach = self.reaches[self.problem.coefficients.jumps.index(term)]
        gaussian = self.scheme.small_jumps == "gaussian"
        return Truncation.of(term, cutoff, gaussian, reach, Detail(parts=parts))

    def truncations(self, steps: int, shift: float = 0.5) -> list[Truncation]:
        """The jump terms with the few marks of one step: fewer, if each point has its own sizes."""
        problem, rules = self.problem, []
        boxed = isinstance(problem.minimize, Box) or isinstance(problem.maximize, Box)
        for rule in self.fine(steps):
            shared = not rule.term.size.uses & ({"x", "u"} if boxed else {"x"})
            panels = (64 if problem.dimension <= 2 else 24) if shared else 8
            rules.append(thinned(rule, panels * self.parts // 2, shift, problem.horizon))
        return rules

    def least_steps(self, rng: np.random.Generator) -> int:
        """The fewest steps that follow the coefficients in time and keep explicit terms stable."""
        data, rate = self.problem.coefficients, 0.0
        controls = sample_controls(self.problem, 8, rng)[:, None]
        offsets = rng.standard_normal((16, len(self.at)))
        points = np.vstack([self.at, self.at + self.length / 8 * offsets])[None]
        for t in self.clock.samples:
            drift = data.drift(t, points, controls) / self.length
            pull = np.linalg.norm(drift - drift[:, :1], axis=-1).max() * 8 / np.sqrt(len(self.at))
            rate = max(rate, pull / 2 + np.abs(data.discount(t, points, controls)).max())
        steps = max(8, self.clock.least_steps)
        while steps < 2 * rate * self.problem.horizon:
            steps *= 2
        if steps > MOST_PILOT_STEPS:
            raise InputError(
                f"The drift or the discount changes the solution at the rate {rate:.3g}, which "
                f"needs over {4 * steps:,} explicit steps. Shorten the horizon."
            )
        return steps

    def heavy_tailed(self) -> bool:
        """Whether rare jumps go so far that no basis function may grow."""
        controls = sample_controls(self.problem, 8, np.random.default_rng(0))[:, None]
        for rule in self.fine(8):
            sizes = Leaps.of(rule, 0.0, self.at[None], controls).sizes / self.length
            far = np.abs(sizes).max(axis=(0, 1, 3)) > 200
            if self.problem.horizon * rule.large.weights[far].sum() > 1e-7:
                return True
        return False

    def blurs(self, points: Array, increments: Increments) -> bool:
        """Whether the reference process diffuses more than the equation does, under some control.

        It must where the diffusion varies widely, with the control or over the states.
        """
        probes = sample_controls(self.problem, 8, np.random.default_rng(0))[:, None]
        reference = increments.matrix @ increments.matrix.T
        totals = (self._moments(t, points, probes)[1] for t in self.clock.samples)
        return any(_ratios(total, reference).min() < _BLURRED for total in totals)

    def increments(self, points: Array, used: Array, rng: np.random.Generator) -> Increments:
        """A reference process for points whose controls are `used`, against which F is stable.

        Its covariance has the shape of the equation's mean over controls and points, and the size
        of the quietest control's, since a step blurs whatever that control would keep sharp. It is
        raised until the largest excess is stable and F's drift has some diffusion to damp it.
        """
        horizon, ranges = self.problem.horizon, Ranges.of(self.problem)
        probes = sample_controls(self.problem, 8, rng)[:, None]
        probes = np.where(ranges.unbounded, used, probes) if ranges.unbounded.any() else probes
        drifts = np.concatenate(
            [self._moments(t, points, used[None])[0][0] for t in self.clock.samples]
        )
        totals = [
            self._moments(t, points, u[None])[1][0] for t in self.clock.samples for u in probes
        ]
        means = np.array([total.mean(axis=0) for total in totals])
        least = np.maximum(horizon * drifts.var(axis=0) / 16, 1e-4 * self.length**2 / horizon)
        mean = _raised(means.mean(axis=0), least)
        mean = _raised(mean * np.clip(_ratios(means, mean).min(), 0.25, 1), least)

        drift, given = self._overrides(points)
        ratio = max(_ratios(total, mean if given is None else given).max() for total in totals)
        if given is not None and ratio - 1 > STABLE_EXCESS:
            raise InputError(
                f"The scheme is unstable with this reference volatility: the excess diffusion "
                f"reaches {ratio - 1:.3g} times the reference's, and stability needs at most "
                f"{STABLE_EXCESS}. Raise the reference volatility, or let it be chosen."
            )
        most = 4 if all(len(total) == 1 for total in totals) else 3  # other states may have more
        volatility = _root(mean * max(1, ratio / most) if given is None else given)
        if not np.tril(volatility, -1).any():
            volatility = volatility.diagonal()
        return Increments(drifts.mean(axis=0) if drift is None else drift, volatility)

    def _moments(self, t: float, points: Array, controls: Array) -> tuple[Array, Array]:
        """The drift and covariance, with those of jumps so frequent that they act as diffusion."""
        data, state = self.problem.coefficients, (t, points[None], controls)
        drift, total = data.drift(*state), covariance(data.volatility(*state), 2)
        for rule in self.truncations(8):
            leaps, rate = (
                Leaps.of(rule, t, points, controls),
                rule.term.intensity(*state)[..., None],
            )
            order = np.argsort(-np.linalg.norm(rule.large.marks, axis=1))
            sizes, rates = leaps.sizes[:, :, order], rate * rule.large.weights[order]
            frequent = np.clip(np.cumsum(rates, axis=-1) - 4 / self.problem.horizon, 0, rates)
            weighted = sizes * frequent[..., None]
            drift = drift + rate * leaps.drift + weighted.sum(axis=2)
            total = total + rate[..., None] * covariance(leaps.volatility, 2) + weighted.mT @ sizes
        return drift, total

    def _overrides(self, points: Array) -> tuple[Array | None, Array | None]:
        overrides = reference_overrides(self.scheme, self.problem.dimension)
        if overrides is None:
            return None, None
        drift, given = (None if part is None else part[0] for part in overrides(0.0, points))
        if given is not None and np.linalg.eigvalsh(given).min() <= 0:
            raise InputError("The reference volatility must be invertible.")
        return drift, given


def sample_controls(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    """Controls from all over both sets: pairs of opposite corners, and then a quarter inside."""
    ranges, pairs = Ranges.of(problem), 3 * count // 8
    corners = rng.integers(2, size=(pairs, len(ranges.low)))
    corners[:1] = 0
    inside = np.repeat(rng.random((count - 2 * pairs, 1)), len(ranges.low), axis=1)
    shares = np.concatenate([corners, 1 - corners, inside])
    controls, start = (1 - shares) * ranges.low + shares * ranges.high, 0
    for own in (problem.minimize, problem.maximize):
        if isinstance(own, Finite):
            chosen = rng.permutation(np.resize(rng.permutation(len(own.values)), count))
            controls[:, start : start + own.dimension] = own.values[chosen]
        start += own.dimension if isinstance(own, Box | Finite) else 0
    return controls


def _root(covariance: Array) -> Array:
    """The Cholesky factor of the covariance of a reference process."""
    try:
        if np.isfinite(root := np.linalg.cholesky(covariance)).all():
            return root
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "The covariance of the Monte Carlo engine's reference process is singular or infinite in "
        f"floating point: its variances run from {covariance.diagonal().min():.3g} to "
        f"{covariance.diagonal().max():.3g}. Scale the components of the state alike, and give "
        "any reference volatility full rank."
    )


def _ratios(covariances: Array, unit: Array) -> Array:
    """The eigenvalues of some covariances, relative to another."""
    whiten = np.linalg.inv(_root(unit))
    return np.linalg.eigvalsh(whiten @ covariances @ whiten.mT)


def _raised(covariance: Array, least: Array) -> Array:
    """With variances of at least these. Sampling must not break a symmetry, so it is restored."""
    covariance = covariance + np.diag(np.maximum(least - covariance.diagonal(), 0) + 1e-6 * least)
    spectrum = np.linalg.eigvalsh(covariance)
    return covariance if spectrum[-1] > 1.5 * spectrum[0] else spectrum.mean() * np.eye(len(least))


def _check_supported(problem: Problem, scheme: Fahim) -> None:
    extra = problem.coefficients.nonlinearity
    read = extra.uses if extra else frozenset()
    refusals = {
        "has no obstacle. Use the grid engine": problem.obstacle is not None,
        "does not run the shifted scheme. Use the plain scheme, or the grid engine": scheme.shifted,
        f"is limited to {MOST_DIMENSIONS} dimensions. Reduce the state": (
            problem.dimension > MOST_DIMENSIONS
        ),
        "needs a constant reference process. Give numbers for its drift and volatility": (
            callable(scheme.reference_drift) or callable(scheme.reference_volatility)
        ),
        "cannot simulate a nonlinearity that reads psi, so it could not estimate its error. "
        "State that term through controls and Jumps, or use the grid engine": "psi" in read,
        f"takes a nonlinearity that reads gamma in at most {MOST_DIMENSIONS_OF_GAMMA} dimensions. "
        "State that term through controls of the volatility": (
            "gamma" in read and problem.dimension > MOST_DIMENSIONS_OF_GAMMA
        ),
    }
    for reason, applies in refusals.items():
        if applies:
            raise InputError(f"The Monte Carlo engine {reason}.")
