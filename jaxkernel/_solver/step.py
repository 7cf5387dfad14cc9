"""One step on the augmented Lagrangian

objective + multipliers·equality + ½·penalty·|equality|² − barrier·Σ log interior.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkernel._model.arrays import Array
from jaxkernel._solver.newton import box_step, definite_inverse
from jaxkernel._solver.program import Model, Program

LEAST_BARRIER, GREATEST_BARRIER = 1e-9, 2e-3
# The solver stops this far, relative to x, from the edge of the interior. Nearer than that,
# rounding would decide which side it is on.
_CLEARANCE = 1e-9
_SHORTEST = 1e-8


class Weights(NamedTuple):
    multipliers: Array
    penalty: Array
    barrier: Array
    prices: Array
    """Each interior constraint times its multiplier. At a solution they all equal `barrier`."""


class Direction(NamedTuple):
    step: Array
    inverse: Array
    barrier: Array
    is_last_barrier: Array
    decrement: Array
    """The decrease that the step promises to first order."""


def newton_direction(
    program: Program, x: Array, model: Model, weights: Weights, last_length: Array, data: Any
) -> Direction:
    """The primal-dual Newton step, for a barrier in proportion to what is left to gain."""
    logs = model.log_jacobian
    gradient = model.gradient + (weights.multipliers + weights.penalty * model.equality) @ (
        model.jacobian
    )
    hessian = model.hessian + weights.penalty * model.jacobian.T @ model.jacobian
    hessian = hessian + logs.T @ (weights.prices[:, None] * logs)
    hessian = (hessian + hessian.T) / 2

    def solve(gradient: Array) -> tuple[Array, Array]:
        if program.bounds is None:
            inverse = definite_inverse(hessian)
            return -inverse @ gradient, inverse
        lower, upper = program.bounds(data)
        return box_step(hessian, gradient, lower - x, upper - x)

    step, inverse = solve(gradient)
    if not len(logs):
        return Direction(step, inverse, 0 * weights.barrier, jnp.array(True), -gradient @ step)

    gain, approach = -gradient @ step, jnp.clip(jnp.max(-logs @ step), 0, 1)
    fraction = jnp.where(last_length < 0.5, 0.3, jnp.minimum(0.1, jnp.sqrt(gain)))
    wanted = jnp.minimum(fraction * approach**2 * gain, GREATEST_BARRIER)
    # Where three eigenvalues meet, the distance to the edge falls as the barrier squared.
    crowding = jnp.sqrt(_CLEARANCE * jnp.abs(logs).max() * (1 + jnp.linalg.norm(x)))
    floor = jnp.maximum(jnp.where(crowding > 0.3, 1, crowding) * weights.barrier, LEAST_BARRIER)
    floor = jnp.where(approach < 0.5, LEAST_BARRIER, floor)
    barrier = jnp.maximum(wanted, floor)
    gradient = gradient - barrier * logs.sum(0)
    step, inverse = solve(gradient)
    is_last = (barrier <= LEAST_BARRIER) | ((crowding > 0.3) & (wanted <= floor))
    return Direction(step, inverse, barrier, is_last, -gradient @ step)


class Trial(NamedTuple):
    x: Array
    interior: Array
    length: Array
    accepted: Array


def line_search(
    program: Program, x: Array, model: Model, weights: Weights, direction: Direction, data: Any
) -> Trial:
    """Backtrack until the augmented Lagrangian falls, along a path that bends with the walls."""
    step = direction.step

    def attempt(trial: Trial) -> Trial:
        length = trial.length / 3
        point, equality, interior = _bend(program, x, model, weights, direction, length, data)
        if program.gradient is None:
            change = program.objective(point[: program.costly], data) - model.value
        else:  # An inexact gradient is judged by its own integral, or it would stall.
            value, slope = program.value_and_gradient(point[: program.costly], data)
            change = (slope + model.gradient[: len(slope)]) @ (point - x)[: len(slope)] / 2
            change = jnp.maximum(change, value - model.value - 0.01)
        forces = weights.multipliers + weights.penalty * (equality + model.equality) / 2
        change += forces @ (equality - model.equality)
        change -= direction.barrier * jnp.log(interior / model.interior).sum()
        # A promised decrease this small is lost in the objective's rounding.
        enough = (change <= -1e-4 * length * direction.decrement) | (
            (direction.decrement < 1e-8) & (change < 1e-7)
        )
        return Trial(point, interior, length, enough & jnp.isfinite(change))

    nearest_wall = jnp.max(-model.log_jacobian @ step, initial=0) / 0.9999
    too_far = jnp.linalg.norm(step) / (2 + jnp.linalg.norm(x))
    first = Trial(x, model.interior, 3 / jnp.maximum(jnp.maximum(nearest_wall, too_far), 1), False)
    shortest = _SHORTEST * first.length
    return jax.lax.while_loop(lambda t: ~t.accepted & (t.length > shortest), attempt, first)


def _bend(
    program: Program,
    x: Array,
    model: Model,
    weights: Weights,
    direction: Direction,
    length: Array,
    data: Any,
) -> tuple[Array, Array, Array]:
    """A point along the step, corrected so that the constraints are as the model predicts.

    The constraints are cheap and the objective is dear, so this saves whole iterations where
    a constraint is curved.
    """
    move = length * direction.step
    equality_goal = model.equality + model.jacobian @ move
    interior_goal = 1 + model.log_jacobian @ move

    def correct(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        _, _, _, point, count = carry
        equality, interior = program.equality(point, data), program.interior(point, data)
        drift, shortfall = equality - equality_goal, interior / model.interior - interior_goal
        force = weights.penalty * drift @ model.jacobian
        force += (weights.prices * shortfall) @ model.log_jacobian
        correction = direction.inverse @ force
        needed = (weights.penalty * drift @ drift > 0.01 * length * direction.decrement) | jnp.any(
            shortfall < -0.3 * interior_goal
        )
        needed &= jnp.linalg.norm(correction) < jnp.linalg.norm(move)
        following = program.clip(point - correction, data)
        return point, equality, interior, following, jnp.where(needed, count - 1, 0)

    point = program.clip(x + move, data)
    first = point, model.equality, model.interior, point, 4
    return jax.lax.while_loop(lambda carry: carry[4] > 0, correct, first)[:3]
