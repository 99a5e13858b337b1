"""The paper's linear example and its Table 1.

    minimise    ½ ∫₀¹ x² + u² dt
    subject to  x' = −x + u,  x(0) = 1.

The errors are in the paper's norm: sqrt(h Σ e²) over r + 1 equidistant points in every cell.
They match the printed ones to 0.1% above 1e-11. The last row is round-off, in the paper too.

Source: Choi and Choi, section 7.1. Reference cost: 0.19290929809317.
"""

import numpy as np
from matplotlib.figure import Figure

import dgtime_ocp as ocp

#: Table 1, for degrees 1, 2 and 3 on 10 to 320 cells.
PRINTED = {
    "state": [
        *(1.9455e-03, 4.8861e-04, 1.2240e-04, 3.0629e-05, 7.6607e-06, 1.9156e-06),
        *(2.6708e-05, 3.3523e-06, 4.1979e-07, 5.2518e-08, 6.5673e-09, 8.2108e-10),
        *(2.8964e-07, 1.8172e-08, 1.1377e-09, 7.1152e-11, 4.4370e-12, 2.7555e-13),
    ],
    "control": [
        *(6.2543e-04, 1.6088e-04, 4.0780e-05, 1.0264e-05, 2.5748e-06, 6.4477e-07),
        *(1.3269e-05, 1.6837e-06, 2.1202e-07, 2.6599e-08, 3.3308e-09, 4.1672e-10),
        *(9.5564e-08, 6.0617e-09, 3.8151e-10, 2.3918e-11, 1.4871e-12, 8.4657e-14),
    ],
}

problem = ocp.Problem(
    dynamics=lambda t, x, u: -x[0] + u[0],
    running_cost=lambda t, x, u: (x[0] ** 2 + u[0] ** 2) / 2,
    initial_state=1.0,
    final_time=1.0,
)

ROOT = np.sqrt(2)
DIVISOR = ROOT * np.cosh(ROOT) + np.sinh(ROOT)
EXACT = {
    "state": lambda t: (ROOT * np.cosh(ROOT * (t - 1)) - np.sinh(ROOT * (t - 1))) / DIVISOR,
    "control": lambda t: np.sinh(ROOT * (t - 1)) / DIVISOR,
}


def solve() -> ocp.Study:
    cells = [10, 20, 40, 80, 160, 320]
    return ocp.refinement_study(
        problem, degrees=[1, 2, 3], cells=cells, exact=EXACT, norm="equidistant", progress=False
    )


def main() -> Figure:
    study = solve()
    print("r  cells  state error       paper  control error       paper")
    for row, state, control in zip(study.rows, *PRINTED.values(), strict=True):
        print(
            f"{row.degree}  {row.cells:5}  {row.state_error:11.4e}  {state:.4e}"
            f"  {row.control_error:13.4e}  {control:.4e}"
        )
    return study.plot()


if __name__ == "__main__":
    from demos.display import show

    show(main)
