"""Newton's step, projected on a box in the Hessian's own metric."""

import jax
import jax.numpy as jnp

from jaxkernel._model.arrays import Array


def definite_inverse(hessian: Array) -> Array:
    """The inverse, with negative curvature reflected so that every step goes downhill.

    This is Gill and Murray's modified Cholesky factorisation, which leaves a positive definite
    matrix as it is.
    """
    index, largest = jnp.arange(len(hessian)), jnp.abs(hessian).max() + 1e-300

    def eliminate(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        rest, factor, inverse = carry
        below = jnp.where(index > k, rest[k], 0)
        least = 1e-16 * jnp.abs(hessian[k, k]) + 1e-12
        pivot = jnp.maximum(jnp.abs(rest[k, k]), jnp.maximum(jnp.max(below**2) / largest, least))
        return (
            rest - jnp.outer(below / pivot, below),
            factor - jnp.outer(below / pivot, factor[k]),
            inverse + jnp.outer(factor[k] / pivot, factor[k]),
        )

    first = hessian, jnp.eye(len(hessian)), jnp.zeros_like(hessian)
    return jax.lax.fori_loop(0, len(hessian), eliminate, first)[2]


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
