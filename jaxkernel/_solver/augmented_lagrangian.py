"""The solver, as a jaxopt solver. This is the only module that imports jaxopt."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxkernel._model import linear
from jaxkernel._model.arrays import Array
from jaxkernel._solver.program import Program, expand
from jaxkernel._solver.step import GREATEST_BARRIER, Weights, line_search, newton_direction

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
    from jaxopt import base, implicit_diff

_FEASIBLE = 1e-9


class State(NamedTuple):
    iter_num: Array
    error: Array
    """Stationarity: the norm of the projected gradient in the inverse Hessian's metric."""
    feasibility: Array
    converged: Array
    stuck: Array
    value: Array
    weights: Weights
    estimates: Array
    """The multipliers that weigh the equalities' curvature."""
    length: Array
    history: Array
    """A row (objective, stationarity, feasibility, *x) for each iteration, if recorded."""


@dataclass(eq=False)
class AugmentedLagrangian(base.IterativeSolver):
    """Newton's method on an augmented Lagrangian, with projection for the bounds.

    Equalities get multipliers and a quadratic penalty. Interior constraints, beyond which the
    objective may not exist, get multipliers and a logarithmic one, and hold at every iterate.
    `run` works under `jit` and `vmap`, and has implicit derivatives in its data in both modes.
    """

    program: Program
    maxiter: int = 200
    tol: float = 3e-7
    record: bool = False
    jit: bool = False
    goal: float = -float("inf")
    """Stop early when the objective is below this."""

    def init_state(self, x: Array, data: Any) -> State:
        equality = jax.eval_shape(self.program.equality, x, data)
        interior = jax.eval_shape(self.program.interior, x, data)
        zeros, barrier, inf = (
            jnp.zeros(equality.shape),
            jnp.float64(GREATEST_BARRIER),
            jnp.float64(jnp.inf),
        )
        weights = Weights(zeros, jnp.float64(1e3), barrier, jnp.full(interior.shape, barrier))
        history = jnp.full((self.maxiter * self.record, 3 + len(x)), jnp.nan)
        no = jnp.array(False)
        return State(jnp.int32(0), inf, inf, no, no, inf, weights, zeros, jnp.float64(1), history)

    def update(self, x: Array, state: State, data: Any) -> base.OptStep:
        weights = state.weights
        model = expand(self.program, x, state.estimates, weights.prices, data)
        direction = newton_direction(self.program, x, model, weights, state.length, data)
        trial = line_search(self.program, x, model, weights, direction, data)
        step, barrier = direction.step, direction.barrier

        error = jnp.sqrt(jnp.abs(direction.decrement))
        feasibility = jnp.max(jnp.abs(model.equality), initial=0)
        stationary = error <= jnp.maximum(self.tol, 0.01 * jnp.sqrt(barrier))
        converged = stationary & direction.is_last_barrier & (feasibility <= _FEASIBLE)

        left = model.equality + model.jacobian @ step
        estimates = weights.multipliers + weights.penalty * left
        slow = jnp.max(jnp.abs(left), initial=0) > jnp.maximum(0.01 * feasibility, _FEASIBLE)
        full = trial.length > 0.9
        slow &= full & (feasibility > _FEASIBLE)
        prices = weights.prices + trial.length * (
            barrier - weights.prices * (1 + model.log_jacobian @ step)
        )
        prices = jnp.clip(prices * trial.interior / model.interior, barrier / 100, barrier * 1e4)
        weights = Weights(
            jnp.where(full, estimates, weights.multipliers),
            jnp.where(slow, 10 * weights.penalty, weights.penalty),
            barrier,
            prices,
        )
        history = state.history
        if self.record:
            row = jnp.concatenate([jnp.stack([model.value, error, feasibility]), x])
            history = history.at[state.iter_num].set(row)
        state = State(
            iter_num=state.iter_num + 1,
            error=error,
            feasibility=feasibility,
            converged=converged,
            stuck=~trial.accepted | (weights.penalty > 1e11),
            value=model.value,
            weights=weights,
            estimates=state.estimates + trial.length * (estimates - state.estimates),
            length=trial.length,
            history=history,
        )
        return base.OptStep(jnp.where(trial.accepted, trial.x, x), state)

    def iterate(self, x: Array, data: Any, budget: Array = jnp.inf) -> base.OptStep:
        """At most `budget` updates, with no derivative. jaxopt's loop would compile two copies."""

        def unfinished(step: base.OptStep) -> Array:
            state = step.state
            done = state.converged | state.stuck | (state.value < self.goal)
            return ~done & (state.iter_num < jnp.minimum(self.maxiter, budget))

        x, data = jax.lax.stop_gradient((x, data))
        first = base.OptStep(self.program.clip(x, data), self.init_state(x, data))
        return jax.lax.while_loop(unfinished, lambda step: self.update(*step, data), first)

    def run(self, x: Array, data: Any) -> base.OptStep:
        return self.differentiable(self.iterate(x, data), data)

    def differentiable(self, result: base.OptStep, data: Any) -> base.OptStep:
        """The same result, with the derivative of x in `data`. It is NaN unless converged."""
        return base.OptStep(_solution(self, *result, data), result.state)

    def optimality_fun(self, point: tuple[Array, ...], data: Any, barrier: Array) -> Any:
        """The residual of the KKT conditions at (x, multipliers, interior multipliers)."""
        program, (x, multipliers, duals) = self.program, point
        (equality, interior), pullback = jax.vjp(
            lambda x: (program.equality(x, data), program.interior(x, data)), x
        )
        gradient = program.value_and_gradient(x[: program.costly], data)[1]
        gradient = pullback((multipliers, -duals))[0].at[: len(gradient)].add(gradient)
        return x - program.clip(x - gradient, data), equality, duals * interior - barrier


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solution(solver: AugmentedLagrangian, x: Array, state: State, data: Any) -> Array:
    return x


@_solution.defjvp
def _solution_jvp(solver: AugmentedLagrangian, primals: tuple, tangents: tuple) -> tuple:
    _, state, data = primals
    x, weights = _solution(solver, *primals), state.weights
    interior = solver.program.interior(x, data)

    def residual(point: tuple[Array, ...], data: Any) -> Any:
        return solver.optimality_fun((*point[:2], point[2] / interior), data, weights.barrier)

    point = x, weights.multipliers, weights.prices
    change = implicit_diff.root_jvp(residual, point, (data,), tangents[2:], _dense_solve)[0]
    return x, change * jnp.where(state.converged, 1, jnp.nan)


def _dense_solve(apply: Callable[[Any], Any], right: Any) -> Any:
    flat, unravel = ravel_pytree(right)
    matrix = jax.vmap(lambda column: ravel_pytree(apply(unravel(column)))[0], out_axes=1)(
        jnp.eye(len(flat))
    )
    return unravel(linear.solve(matrix, flat))
