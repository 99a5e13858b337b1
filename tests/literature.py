"""More problems from the literature, beyond those of the benchmark.

Each function returns a problem, a guess and the optimal cost. A cost is a closed form, a value
from CasADi where that is noted, or the figure commonly quoted, whose last digit is uncertain.
The attributions and quoted figures have not been checked against the original publications.
"""

import numpy as np
from ufl import cos, exp, sin, sqrt

import dgtime_ocp as ocp


def reaches(*targets):
    return lambda t, x: [ocp.equal(x[i], v) for i, v in enumerate(targets) if v is not None]


def line(start, end, span):
    return lambda t: np.array(start) + (np.array(end) - start) * t / span


def moon_lander():
    """Meditch's soft landing: free fall, then full thrust."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [x[1], u[0] - 1.5],
        running_cost=lambda t, x, u: u[0],
        initial_state=[10, -2],
        final_time=ocp.Free(4, 0.1, 100),
        control_bounds=[(0, 3)],
        terminal_constraints=reaches(0, 0),
    )
    return problem, None, 2 * np.sqrt(17)


def robot_arm():
    """COPS 3.0: three bang-bang controls."""

    def dynamics(t, x, u):
        inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
        return [x[3], x[4], x[5], u[0] / 5, u[1] / (inertia * sin(x[2]) ** 2), u[2] / inertia]

    start, end = [4.5, 0, np.pi / 4, 0, 0, 0], [4.5, 2 * np.pi / 3, np.pi / 4, 0, 0, 0]
    problem = ocp.Problem(
        dynamics=dynamics,
        terminal_cost=lambda t, x: t,
        initial_state=start,
        final_time=ocp.Free(1.0, lower=0),
        control_bounds=[(-1, 1)] * 3,
        terminal_constraints=reaches(*end),
    )
    return problem, None, 9.14091


def steering():
    """COPS 3.0: the linear tangent law."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [x[2], x[3], 100 * cos(u[0]), 100 * sin(u[0])],
        terminal_cost=lambda t, x: t,
        initial_state=[0, 0, 0, 0],
        final_time=ocp.Free(1.0, lower=0),
        control_bounds=[(-np.pi / 2, np.pi / 2)],
        terminal_constraints=reaches(None, 5, 45, 0),
    )
    return problem, None, 0.554571


def hanging_chain():
    """COPS 3.0: a chain of length 4."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [u[0], sqrt(1 + u[0] ** 2)],
        running_cost=lambda t, x, u: x[0] * sqrt(1 + u[0] ** 2),
        initial_state=[1, 0],
        final_time=1,
        terminal_constraints=reaches(3, 4),
    )
    return problem, None, 5.06848


def hang_glider():
    """Betts, after Bulirsch and others: the longest flight through a thermal."""

    def dynamics(t, x, u):
        position, _, forward, upward = x
        r = (position / 100 - 2.5) ** 2
        climb = upward - 2.5 * (1 - r) * exp(-r)
        pressure = 0.5 * 1.13 * 14 * sqrt(forward**2 + climb**2) / 100
        lift, drag = pressure * u[0], pressure * (0.034 + 0.069662 * u[0] ** 2)
        return [
            forward,
            upward,
            -lift * climb - drag * forward,
            lift * forward - drag * climb - 9.80665,
        ]

    speeds = [13.227567500, -1.2875005200]
    problem = ocp.Problem(
        dynamics=dynamics,
        terminal_cost=lambda t, x: -x[0],
        initial_state=[0, 1000, *speeds],
        final_time=ocp.Free(100, 10, 500),
        control_bounds=[(0, 1.4)],
        terminal_constraints=reaches(None, 900, *speeds),
    )
    return problem, ocp.Guess(control=1.0), -1248.031


def shuttle():
    """Betts: the greatest crossrange in re-entry, in feet and slugs."""

    def dynamics(t, x, u):
        height, latitude, v, path, heading = x
        r, degrees = 20902900 + height, u[0] * 180 / np.pi
        pressure = 0.5 * 0.002378 * exp(-height / 23800) * v**2 * 2690 / (203000 / 32.174)
        lift = pressure * (-0.20704 + 0.029244 * degrees)
        drag = pressure * (0.07854 - 0.61592e-2 * degrees + 0.621408e-3 * degrees**2)
        gravity = 0.14076539e17 / r**2
        turn = v * cos(path) * sin(heading) * sin(latitude) / (r * cos(latitude))
        return [
            v * sin(path),
            v / r * cos(path) * cos(heading),
            -drag - gravity * sin(path),
            lift * cos(u[1]) / v + cos(path) * (v / r - gravity / v),
            lift * sin(u[1]) / (v * cos(path)) + turn,
        ]

    start = [260000, 0, 25600, np.radians(-1), np.radians(90)]
    end = [80000, 0, 2500, np.radians(-5), np.radians(90)]
    problem = ocp.Problem(
        dynamics=dynamics,
        terminal_cost=lambda t, x: -x[1] * 180 / np.pi,
        initial_state=start,
        final_time=ocp.Free(1000, 100, 4000),
        control_bounds=np.radians([(-90, 90), (-89, 1)]),
        terminal_constraints=reaches(end[0], None, end[2], end[3]),
    )
    return problem, ocp.Guess(control=[0, 0], state=line(start, end, 1000)), -34.1412


def jacobson_lele():
    """Jacobson and Lele: a moving bound on the velocity."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [x[1], u[0] - x[1]],
        running_cost=lambda t, x, u: x[0] ** 2 + x[1] ** 2 + 0.005 * u[0] ** 2,
        initial_state=[0, -1],
        final_time=1,
        path_constraints=lambda t, x, u: ocp.at_most(x[1], 8 * (t - 0.5) ** 2 - 0.5),
    )
    return problem, None, 0.169820


def fishing():
    """Sager's Lotka-Volterra problem, relaxed: bang, bang, singular."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [x[0] * (1 - x[1] - 0.4 * u[0]), x[1] * (x[0] - 1 - 0.2 * u[0])],
        running_cost=lambda t, x, u: (x[0] - 1) ** 2 + (x[1] - 1) ** 2,
        initial_state=[0.5, 0.7],
        final_time=12,
        control_bounds=[(0, 1)],
    )
    return problem, None, 1.34408


def batch_reactor():
    """Ray: the temperature for consecutive reactions."""

    def dynamics(t, x, u):
        first, second = 4000 * exp(-2500 / u[0]) * x[0] ** 2, 620000 * exp(-5000 / u[0]) * x[1]
        return [-first, first - second]

    problem = ocp.Problem(
        dynamics=dynamics,
        terminal_cost=lambda t, x: -x[1],
        initial_state=[1, 0],
        final_time=1,
        control_bounds=[(298, 398)],
    )
    return problem, None, -0.610803


def bounded_van_der_pol():
    """Vassiliadis, Sargent and Pantelides: a state bound and control bounds. Cost by CasADi."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]],
        running_cost=lambda t, x, u: x[0] ** 2 + x[1] ** 2 + u[0] ** 2,
        initial_state=[0, 1],
        final_time=5,
        control_bounds=[(-0.3, 1)],
        state_bounds=[(-0.4, None), (None, None)],
    )
    return problem, None, 2.95388


def free_flying_robot():
    """Sakawa, as in Betts: four thrusters and least fuel."""

    def dynamics(t, x, u):
        left, right = u[0] - u[1], u[2] - u[3]
        push = left + right
        return [x[3], x[4], x[5], push * cos(x[2]), push * sin(x[2]), 0.2 * (left - right)]

    start = [-10, -10, np.pi / 2, 0, 0, 0]
    problem = ocp.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u: sum(u),
        initial_state=start,
        final_time=12,
        control_bounds=[(0, 1)] * 4,
        terminal_constraints=reaches(0, 0, 0, 0, 0, 0),
    )
    return problem, ocp.Guess(state=line(start, [0] * 6, 12)), 7.91015


def aly_chan():
    """Aly and Chan: singular throughout, with u = −sin t."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [x[1], u[0]],
        running_cost=lambda t, x, u: (x[1] ** 2 - x[0] ** 2) / 2,
        terminal_cost=lambda t, x: 1.0,
        initial_state=[0, 1],
        final_time=np.pi / 2,
        control_bounds=[(-1, 1)],
    )
    return problem, None, 1.0


def alp_rider():
    """Betts: stiff dynamics that must clear four narrow peaks."""

    def dynamics(t, x, u):
        return [
            -10 * x[0] + u[0] + u[1],
            -2 * x[1] + u[0] + 2 * u[1],
            -3 * x[2] + 5 * x[3] + u[0] - u[1],
            5 * x[2] - 3 * x[3] + u[0] + 3 * u[1],
        ]

    def terrain(t):
        peaks = ((3, 12, 3), (3, 10, 6), (3, 6, 10), (8, 4, 15))
        return 0.01 + sum(a * exp(-b * (t - c) ** 2) for a, b, c in peaks)

    problem = ocp.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u: 100 * x**2 + 0.01 * u**2,
        initial_state=[2, 1, 2, 1],
        final_time=20,
        controls=2,
        path_constraints=lambda t, x, u: ocp.at_least(x**2, terrain(t)),
        terminal_constraints=reaches(2, 3, 1, -2),
    )
    return problem, ocp.Guess(state=line([2, 1, 2, 1], [2, 3, 1, -2], 20)), 2030.856


def cart_pole():
    """Kelly's swing-up. Cost by CasADi."""

    def dynamics(t, x, u):
        s, c, spin = sin(x[1]), cos(x[1]), x[3] ** 2
        mass = 1 + 0.3 * s**2
        return [
            x[2],
            x[3],
            (0.15 * s * spin + u[0] + 0.3 * 9.81 * c * s) / mass,
            -(0.15 * c * s * spin + u[0] * c + 1.3 * 9.81 * s) / (0.5 * mass),
        ]

    problem = ocp.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u: u[0] ** 2,
        initial_state=[0, 0, 0, 0],
        final_time=2,
        control_bounds=[(-20, 20)],
        state_bounds=[(-2, 2), None, None, None],
        terminal_constraints=reaches(1, np.pi, 0, 0),
    )
    return problem, None, 57.9448


def speed_limit():
    """Least time with a speed limit: accelerate, cruise, brake."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [x[1], u[0]],
        terminal_cost=lambda t, x: t,
        initial_state=[0, 0],
        final_time=ocp.Free(1.0, lower=0),
        control_bounds=[(-2, 1)],
        state_bounds=[None, (None, 0.7)],
        terminal_constraints=reaches(1, 0),
    )
    return problem, None, 1 / 0.7 + 0.75 * 0.7


def river_crossing():
    """Zermelo's problem in a uniform current, with the heading as a unit vector."""
    problem = ocp.Problem(
        dynamics=lambda t, x, u: [u[0] + 0.6, u[1]],
        terminal_cost=lambda t, x: t,
        initial_state=[0, 0],
        final_time=ocp.Free(1.0, lower=0),
        controls=2,
        path_constraints=lambda t, x, u: ocp.equal(u**2, 1),
        terminal_constraints=reaches(0, 1),
    )
    return problem, None, 1.25


PROBLEMS = (
    moon_lander, robot_arm, steering, hanging_chain, hang_glider, shuttle, jacobson_lele, fishing,
    batch_reactor, bounded_van_der_pol, free_flying_robot, aly_chan, cart_pole,
    speed_limit, river_crossing,
)  # fmt: skip
