"""How crashes lower the share that an investor holds in the stock."""

from levyhjb import load_case, solve

for intensity in (0.0, 0.25, 0.5, 1.0):
    case = load_case("merton-portfolio", intensity=intensity)
    solution = solve(case.problem, case.at, tol=1e-6)
    share = solution.control(0.0, case.at)
    print(f"{intensity:4} crashes a year: value {solution.value:.6f}, share {share:.1%}")
