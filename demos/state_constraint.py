"""A state constraint: turning a mass round before it hits a wall.

    minimise    ½ ∫₀¹ u² dt
    subject to  x' = v,  v' = u,  x(0) = x(1) = 0,  v(0) = 1,  v(1) = −1,  x ≤ ℓ.

For ℓ = 1/9 the mass rests at the wall from t = 1/3 to 2/3, and the adjoint jumps at both times.

Source: Bryson and Denham, as given in the DT QP project. Reference cost: 4/(9ℓ) = 4.
"""

from matplotlib.figure import Figure

import dgtime_ocp as ocp

problem = ocp.Problem(
    dynamics=lambda t, x, u, p: [x[1], u[0]],
    running_cost=lambda t, x, u, p: u[0] ** 2 / 2,
    initial_state=[0.0, 1.0],
    final_time=1.0,
    parameters={"wall": 1 / 9},
    path_constraints=lambda t, x, u, p: [ocp.at_most(x[0], p.wall)],
    terminal_constraints=lambda t, x, p: [ocp.equal(x[0], 0), ocp.equal(x[1], -1)],
    states=["x", "v"],
    controls=["u"],
)


def solve() -> ocp.Solution:
    return ocp.solve_adaptive(problem, progress=False)


def main() -> Figure:
    solution = solve()
    print(solution)
    print(f"d cost / d wall = {solution.sensitivities()['wall']:.4f}, exactly −36")
    return solution.plot(adjoint=True)


if __name__ == "__main__":
    from demos.display import show

    show(main)
