"""Restate a problem in other units."""

import numpy as np
import ufl

import dgtime_ocp as ocp


def restated(problem, guess, state, control, cost, time):
    """Return the problem and guess with each quantity multiplied by its factor.

    The factors are parameters, so all restatements of a problem share their kernels.
    """

    def original(function):
        def evaluate(t, x, *rest):
            p = rest[-1]
            vectors = [ufl.elem_div(x, p.state), *(ufl.elem_div(u, p.control) for u in rest[:-1])]
            return function(t / p.time, *vectors)

        return function and evaluate

    def times(function, factor):
        return function and (lambda *a: factor(a[-1]) * original(function)(*a))

    def dynamics(t, x, u, p):
        rates = original(problem.dynamics)(t, x, u, p)
        return [p.state[i] / p.time * rates[i] for i in range(len(state))]

    def values(given, factors):
        if callable(given):
            return lambda t: factors * given(t / time)
        return None if given is None else factors * given

    end = problem.final_time
    new = ocp.Problem(
        dynamics=dynamics,
        running_cost=times(problem.running_cost, lambda p: p.cost / p.time),
        terminal_cost=times(problem.terminal_cost, lambda p: p.cost),
        terminal_constraints=original(problem.terminal_constraints),
        path_constraints=original(problem.path_constraints),
        initial_state=state * problem.initial_state,
        final_time=(
            ocp.Free(time * end.guess, time * end.lower, time * end.upper)
            if isinstance(end, ocp.Free)
            else time * end
        ),
        control_bounds=np.array(problem.control_bounds) * control[:, None],
        state_bounds=np.array(problem.state_bounds) * state[:, None],
        parameters={"state": state, "control": control, "cost": cost, "time": time},
    )
    return new, guess and ocp.Guess(values(guess.control, control), values(guess.state, state))
