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
SHORTEST, FEASIBLE = 1e-10, 1e-9


class Weights(NamedTuple):
    multipliers: Array
    estimates: Array
    """The multipliers as the last step saw them, which weigh the equalities' curvature."""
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

    radius = 2 + jnp.sqrt(x @ x)
    unbounded = definite_inverse(hessian, gradient, radius)

    def solve(gradient: Array) -> tuple[Array, Array]:
        if program.bounds is None:
            return -unbounded @ gradient, unbounded
        lower, upper = program.bounds(data)
        return box_step(hessian, gradient, lower - x, upper - x, radius)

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


class Anchor(NamedTuple):
    """The last accepted point, from which steps are tried."""

    x: Array
    model: Model
    weights: Weights
    direction: Direction


def longest_length(anchor: Anchor) -> Array:
    step = anchor.direction.step
    nearest_wall = jnp.max(-anchor.model.log_jacobian @ step, initial=0) / 0.9999
    too_far = jnp.sqrt(step @ step) / (2 + jnp.sqrt(anchor.x @ anchor.x))
    return 1 / jnp.maximum(jnp.maximum(nearest_wall, too_far), 1)


def is_progress(program: Program, anchor: Anchor, x: Array, model: Model, length: Array) -> Array:
    """Armijo's test on the augmented Lagrangian."""
    before, weights, direction = anchor.model, anchor.weights, anchor.direction
    change = model.value - before.value
    if program.gradient is not None:  # An inexact gradient is judged by its own integral.
        change = jnp.maximum((model.gradient + before.gradient) @ (x - anchor.x) / 2, change - 0.01)
    forces = weights.multipliers + weights.penalty * (model.equality + before.equality) / 2
    change += forces @ (model.equality - before.equality)
    change -= direction.barrier * jnp.log(model.interior / before.interior).sum()
    # A promised decrease this small is lost in the objective's rounding.
    negligible = (direction.decrement < 1e-8) & (change < 1e-7)
    return ((change <= -1e-4 * length * direction.decrement) | negligible) & jnp.isfinite(change)


def trial_point(
    program: Program, anchor: Anchor, length: Array, data: Any
) -> tuple[Array, Array, Array]:
    """An interior point along the step, its interior constraints, and the length it took.

    The point is corrected until the constraints are as the model predicts. They are cheap and
    the objective is dear, so this saves whole iterations where a constraint is curved.
    """
    model, weights, direction = anchor.model, anchor.weights, anchor.direction

    def along(length: Array) -> Array:
        return program.clip(anchor.x + length * direction.step, data)

    def correct(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        point, _, length, corrections, _ = carry
        move, interior = length * direction.step, program.interior(point, data)
        goal = 1 + model.log_jacobian @ move
        shortfall = interior / model.interior - goal
        drift = program.equality(point, data) - model.equality - model.jacobian @ move
        force = weights.penalty * drift @ model.jacobian
        correction = direction.inverse @ (force + (weights.prices * shortfall) @ model.log_jacobian)
        astray = weights.penalty * drift @ drift > 0.01 * length * direction.decrement
        astray |= jnp.any(shortfall < -0.3 * goal)
        bend = astray & (correction @ correction < move @ move) & (corrections < 3)
        shorten = ~bend & ~jnp.all(interior > 0) & (length > SHORTEST)
        length = jnp.where(shorten, length / 3, length)
        point = jnp.where(bend, program.clip(point - correction, data), point)
        point = jnp.where(shorten, along(length), point)
        return point, interior, length, jnp.where(bend, corrections + 1, 0), bend | shorten

    first = along(length), model.interior, length, 0, jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[4], correct, first)[:3]


def weights_after(anchor: Anchor, interior: Array, length: Array) -> Weights:
    """The weights for a trial point, should it be accepted."""
    model, weights, (step, _, barrier, *_) = anchor.model, anchor.weights, anchor.direction
    left = model.equality + model.jacobian @ step
    estimates = weights.multipliers + weights.penalty * left
    violation, full = jnp.max(jnp.abs(model.equality), initial=0), length > 0.9
    slow = full & (jnp.max(jnp.abs(left), initial=0) > 0.01 * violation) & (violation > FEASIBLE)
    prices = weights.prices + length * (barrier - weights.prices * (1 + model.log_jacobian @ step))
    return Weights(
        jnp.where(full, estimates, weights.multipliers),
        weights.estimates + length * (estimates - weights.estimates),
        jnp.where(slow, 10 * weights.penalty, weights.penalty),
        barrier,
        jnp.clip(prices * interior / model.interior, barrier / 100, barrier * 1e4),
    )
