"""The paper's nonlinear example: its true errors, and how its Table 2 came about.

    minimise    ½ ∫ x² + u² dt  over 0 ≤ t ≤ 0.2
    subject to  x' = x² + u,  x(0) = 2.

Table 2 is not about this optimum. It comes out only if (1) the misprinted costate equation
p' = −x(1 + p) is solved, in place of p' = −x(1 + 2p); (2) right-hand sides are interpolated at
r + 1 equidistant points before they are integrated; and (3) the norm leaves out the last cell.

Source: Choi and Choi, section 7.2. Reference cost: 0.64465817601009, from DG(7) on 64 cells.
"""

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

import dgtime_ocp as ocp

DEGREES, CELLS = [1, 2, 3], [2, 4, 8, 16, 32, 64]

#: Table 2, for those degrees and cells.
PRINTED = {
    "state": [
        *(1.3006e-02, 4.5715e-03, 1.3286e-03, 3.5677e-04, 9.2305e-05, 2.3420e-05),
        *(7.9288e-04, 1.6928e-04, 2.7566e-05, 3.9391e-06, 5.2676e-07, 6.8107e-08),
        *(4.8978e-05, 5.8217e-06, 5.0236e-07, 3.6929e-08, 2.5037e-09, 1.6329e-10),
    ],
    "control": [
        *(2.6587e-03, 6.8872e-04, 1.7024e-04, 4.2187e-05, 1.0492e-05, 2.6101e-06),
        *(7.1751e-05, 6.8412e-06, 7.2059e-07, 8.4373e-08, 1.0332e-08, 1.2833e-09),
        *(2.3326e-06, 2.0158e-07, 1.3655e-08, 8.7619e-10, 5.5551e-11, 3.6858e-12),
    ],
}

problem = ocp.Problem(
    dynamics=lambda t, x, u: x[0] ** 2 + u[0],
    running_cost=lambda t, x, u: (x[0] ** 2 + u[0] ** 2) / 2,
    initial_state=2.0,
    final_time=0.2,
)


def solve() -> ocp.Study:
    """Return the true L2 errors."""
    return ocp.refinement_study(problem, degrees=DEGREES, cells=CELLS, progress=False)


def misprinted(degree: int, cells: int) -> np.ndarray:
    """Sweep with steps 1 and 2. Return t, x and u = −p, each by cell and equidistant point."""
    mesh = fd.IntervalMesh(cells, 0.2, comm=fd.COMM_SELF)
    space = fd.FunctionSpace(mesh, "DG", degree, variant="equispaced")
    x, p, rate = (fd.Function(space) for _ in range(3))
    new, test = fd.TrialFunction(space), fd.TestFunction(space)

    def solver(left: fd.Form, right: fd.Form, unknown: fd.Function) -> fd.LinearVariationalSolver:
        equation = fd.LinearVariationalProblem(left, right, unknown, constant_jacobian=True)
        return fd.LinearVariationalSolver(equation)

    forward = solver(ocp.upwind_form(new, test), rate * test * fd.dx + 2 * test * fd.ds(1), x)
    backward = solver(ocp.upwind_form(test, new), rate * test * fd.dx, p)
    for _ in range(30):  # Arithmetic on nodal values is interpolation.
        rate.dat.data[:] = x.dat.data_ro**2 - p.dat.data_ro
        forward.solve()
        rate.dat.data[:] = x.dat.data_ro * (1 + p.dat.data_ro)
        backward.solve()

    t = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)[0])
    values = np.array([t.dat.data_ro, x.dat.data_ro, -p.dat.data_ro])[:, space.cell_node_list]
    values = values[:, np.argsort(values[0].mean(axis=1))]
    return np.take_along_axis(values, np.argsort(values[:1]), axis=2)


def table_2() -> np.ndarray:
    """Return the state and control errors that the paper printed, a row per level."""
    fine = misprinted(7, 64)
    errors = []
    for degree in DEGREES:
        for cells in CELLS:
            t, *computed = misprinted(degree, cells)[:, :-1].reshape(3, -1)  # Step 3.
            exact = [
                np.polynomial.Chebyshev.fit(fine[0].ravel(), v.ravel(), 24)(t) for v in fine[1:]
            ]
            errors.append(np.sqrt(0.2 / cells * ((np.array(computed) - exact) ** 2).sum(axis=1)))
    return np.array(errors)


def main() -> Figure:
    study = solve()
    print(f"The true errors:\n{study}\n\nTable 2, by the three steps:")
    print("r  cells  state error       paper  control error       paper")
    for row, ours, state, control in zip(study.rows, table_2(), *PRINTED.values(), strict=True):
        print(
            f"{row.degree}  {row.cells:5}  {ours[0]:11.4e}  {state:.4e}"
            f"  {ours[1]:13.4e}  {control:.4e}"
        )
    return study.plot()


if __name__ == "__main__":
    from demos.display import show

    show(main)
