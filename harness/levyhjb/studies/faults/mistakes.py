"""Realistic mistakes in each method and in the error estimate, as edits to the source."""

from typing import NamedTuple


class Edit(NamedTuple):
    place: str  # module:function
    old: str
    new: str


_MOVES = "scheme.truncation:Truncation.moves"
_OPERATORS = "engines.grid.operators:Operators"

_FAHIM = {
    "the compensator is lost": [Edit(_MOVES, " - removed @ large", "")],
    "long jumps are compensated too": [
        Edit("model.problem:JumpTerm.compensated", '"small": 1.0', '"small": np.inf')
    ],
    "X's diffusion is counted twice": [
        Edit("scheme.step:advance", "*reference", "reference[0], 0 * reference[1]"),
        Edit(f"{_OPERATORS}.batched", "split.covariance", "0 * split.covariance"),
    ],
    "σᵀσ stands for σσᵀ": [
        Edit(
            "model.problem:covariance",
            "volatility @ volatility.swapaxes(-1, -2)",
            "volatility.swapaxes(-1, -2) @ volatility",
        )
    ],
    "the discount has the wrong sign": [
        Edit("scheme.step:bracket", "reward - discount", "reward + discount"),
        Edit(f"{_OPERATORS}._generator", "local - self", "local + self"),
    ],
    "λ_κ is added, not subtracted": [Edit("scheme.step:mcq", "landed - mass", "landed + mass")],
    "the count weight serves a controlled jump": [Edit(_MOVES, "Moves(large", "Moves(large[-1:]")],
    "the tail is cut at |z| = 2": [
        Edit(_MOVES, "weights, kept", "weights * (abs(self.large.marks[:, 0]) < 2), kept")
    ],
    "small jumps get half their variance": [Edit(_MOVES, "self.gaussian", "self.gaussian / 2")],
    "the players move in the wrong order": [
        Edit("scheme.mesh:ControlMesh.of", 'order == "inf-sup"', 'order != "inf-sup"')
    ],
    "the players are swapped": [
        Edit(
            "scheme.mesh:ControlMesh.of",
            "(-1, problem.minimize), (1,",
            "(1, problem.minimize), (-1,",
        )
    ],
    "the search stops at the control mesh": [
        Edit("scheme.search:_climb", "range(_ROUNDS)", "range(0)")
    ],
    "H₂ lacks its identity matrix": [
        Edit("scheme.hermite:hermite_weights", " - precision / h", "")
    ],
    "the intensity ignores the control": [
        Edit("scheme.frame:Frames.at", "(term.intensity, t)", "(term.intensity, t)[:1]")
    ],
    "coefficients are frozen in time": [
        Edit("scheme.frame:Frames._stale", '"t" in coefficient.uses or ', "")
    ],
    "the FFT mirrors the jumps": [Edit("engines.grid.fourier:Fourier.jumps", ".conj()", "")],
}

_HELD = f"{_OPERATORS}.held"
_POLICY = {
    "a held control loses its jumps": [Edit(_HELD, "frame, frame.jumps", "frame, shared")],
    "the discount is lost where dynamics vary": [Edit(_HELD, "discounted * (", "(")],
    "the drift omits the compensator": [Edit(_HELD, "* moves.drift", "* 0 * moves.drift")],
    "the reward is not part of the choice": [
        Edit("scheme.policy:best_held", "mesh.at(flat))", "0 * mesh.at(flat))")
    ],
}

_DIFFERENCES = {
    "the compensator is lost on the mesh": [
        Edit("reference.line.jumps:jump_sum", "short - compensated * moves", "short")
    ],
    "BDF2 has the wrong step": [Edit("reference.march:march", "4 / 3 * span", "span")],
    "stopping is forgotten": [Edit("reference.march:march", "rounding, floor)", "rounding, None)")],
    "the stretched mesh lacks Itô's term": [
        Edit("reference.line.stretch:Stretch.moments", "variance * bend", "0 * bend")
    ],
    "the correlation has the wrong sign": [
        Edit("reference.plane.stencil:_covariance", "dot(first, second)", "-dot(first, second)")
    ],
}

_MONTE_CARLO = {
    "the reference process stays in the remainder": [
        Edit("scheme.pointwise:step_at", "increments.volatility[", "0 * increments.volatility[")
    ],
    "the compensator has the wrong sign": [
        Edit("scheme.pointwise:Leaps.of", "(-large.weights", "(large.weights")
    ],
    "the diffusion lacks its half": [
        Edit("engines.montecarlo.basis:Jet.second_order", "diffusion**2 / 2", "diffusion**2")
    ],
}

_ESTIMATE = {
    "breakpoints are not looked for": [
        Edit("diagnostics.breakpoints:_scanned", "_size(line)", "_size(line) * np.inf")
    ],
    "the mesh is never shifted": [
        Edit("reference.refinement:Refinement._misalignment", "(0.0, *SHIFTS)", "(0.0,)")
    ],
    "the differences' estimate is a hundredth": [
        Edit("reference.extrapolation:_error", "1.5 / np", "0.015 / np")
    ],
    "the step's error is left out": [
        Edit("solver.refinement:Refinement._extrapolated", "limit.error *", "0 *")
    ],
    "the lattice's error is left out": [
        Edit("solver.refinement:Refinement._combined", "* max(changes)", "* 0")
    ],
    "the domain's error is left out": [
        Edit("solver.refinement:Refinement._sources", '"domain": True', '"domain": False')
    ],
}

FAULTS = {
    "Fahim's scheme": _FAHIM,
    "the policy scheme": _POLICY,
    "finite differences": _DIFFERENCES,
    "Monte Carlo": _MONTE_CARLO,
    "the error estimate": _ESTIMATE,
}
