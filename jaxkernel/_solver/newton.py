"""Newton's step, projected on a box in the Hessian's own metric."""

import jax
import jax.numpy as jnp

from jaxkernel._model.arrays import Array


def definite_inverse(hessian: Array) -> Array:
    """The inverse, with negative curvature reflected so that every step goes downhill."""
    values, vectors = jnp.linalg.eigh(hessian)
    values = jnp.abs(values)
    return (vectors / jnp.maximum(values, 1e-16 * values.max() + 1e-12)[None]) @ vectors.T


def box_step(hessian: Array, gradient: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Minimise the quadratic model for lower ≤ step ≤ upper, by the active-set method.

    Also returns the inverse Hessian of the variables that are left free.
    """
    size = len(gradient)

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        step, fixed, _, _, count = carry
        free = ~(fixed[:, None] | fixed[None])
        inverse = free * definite_inverse(jnp.where(free, hessian, jnp.eye(size)))
        move = -inverse @ (gradient + hessian @ step)
        wall = jnp.where(move > 0, upper, lower)
        reach = jnp.where(move == 0, jnp.inf, (wall - step) / move)
        blocked = reach.min() < 1
        hit = blocked & (jnp.arange(size) == reach.argmin())
        step = jnp.where(hit, wall, step + jnp.minimum(reach.min(), 1) * move)
        # At the minimum of a face, let go of the variable that most wants to come back in.
        slope = gradient + hessian @ step
        pull = jnp.where(fixed & (lower < upper), jnp.where(step <= lower, -slope, slope), 0)
        release = ~blocked & (pull > 0) & (jnp.arange(size) == pull.argmax())
        # Along negative curvature the face's minimum is not reached, and the slope misleads.
        release &= (move @ hessian @ move >= 0) & (count < 2 * size)
        return step, (fixed | hit) & ~release, inverse, blocked | release.any(), count + 1

    fixed = ((lower >= 0) & (gradient >= 0)) | ((upper <= 0) & (gradient <= 0))
    first = jnp.zeros(size), fixed, jnp.zeros_like(hessian), jnp.array(True), 0
    step, _, inverse, _, _ = jax.lax.while_loop(lambda carry: carry[3], advance, first)
    return step, inverse
