"""An American put under Kou's model, and the price below which to exercise it."""

import numpy as np

from levyhjb import load_case, solve

case = load_case("kou-option", kind="put", american=True)
solution = solve(case.problem, case.at, tol=1e-4)
print(f"price {solution.value:.4f} ± {solution.error:.0e}")
for t in (0.0, 0.1, 0.2):
    print(f"at t = {t}, exercise below {np.exp(solution.boundary(t)[0]):.1f}")
