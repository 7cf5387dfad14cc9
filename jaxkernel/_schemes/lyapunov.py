"""The Lyapunov equation of a diagonal matrix plus rank one, in one small linear solve."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxkernel._model import linear
from jaxkernel._model.arrays import Array


def gramian(rates: Array, column: Array, row: Array, source: Array) -> Array:
    """X with A·X + X·Aᵀ + source = 0, for A = diag(rates) + column·rowᵀ.

    With v = X·row, each entry obeys

        (rates_i + rates_j)·X_ij = −(column_i·v_j + v_i·column_j + source_ij),

    which leaves n equations for v. But a growing and a decaying rate can cancel, as at c = π².
    So for each of the leading rates, the entry where the sum is least stays an unknown.
    """
    n, extra = len(rates), len(rates) // 4
    sums = rates[:, None] + rates[None]
    upper = np.triu(np.ones((extra, n), dtype=bool))
    partner = jax.nn.one_hot(jnp.argmin(jnp.where(upper, jnp.abs(sums[:extra]), jnp.inf), 1), n)
    own = np.eye(extra, n)
    twice = 1 + (own * partner).sum(1)  # A diagonal entry is its own mirror image.

    def spread(entries: Array) -> Array:
        half = own.T @ ((entries / twice)[:, None] * partner)
        return half + half.T

    def pick(matrix: Array) -> Array:
        return (matrix[:extra] * partner).sum(1)

    def pair(vector: Array) -> Array:
        return own * (partner @ vector)[:, None] + partner * vector[:extra, None]

    kept = spread(jnp.ones(extra)) > 0
    inverse = jnp.where(kept, 0.0, 1 / jnp.where(kept, 1.0, sums))
    coupling = jnp.diag(1 + inverse @ (column * row)) + inverse * jnp.outer(column, row)
    matrix = jnp.block(
        [[coupling, -pair(row).T / twice[None]], [pair(column), jnp.diag(pick(sums))]]
    )
    known = jnp.concatenate([(inverse * source) @ row, pick(source)])
    unknown = -linear.solve(matrix, known)
    mixed = jnp.outer(column, unknown[:n])
    return spread(unknown[n:]) - inverse * (mixed + mixed.T + source)
