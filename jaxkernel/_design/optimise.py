"""The compiled core of every solve: start, optimise, and check on the finer model."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxkernel._design import programs
from jaxkernel._design.blocks import cores, in_blocks
from jaxkernel._design.case import Case, Settings
from jaxkernel._design.outcome import Outcome, is_valid, judge
from jaxkernel._design.programs import Data
from jaxkernel._design.start import meets_margin, stable_start
from jaxkernel._model.arrays import Array
from jaxkernel._solver.augmented_lagrangian import AugmentedLagrangian


def optimise(
    cases: Case, start: Array | None, backoff: Array, budget: Array, settings: Settings
) -> Outcome:
    """The best kernel for these cases. The search aims `backoff` beyond their margins.

    `budget` limits the iterations below `settings.max_iterations`, with no new compilation.
    """
    numbers = cases.numbers._replace(margin=cases.numbers.margin + backoff)
    data = programs.data_of(cases._replace(numbers=numbers), settings)
    solver = AugmentedLagrangian(
        programs.program_of(cases, settings), settings.max_iterations, record=settings.history
    )

    def search(arguments: tuple[Data, Array | None, Array]) -> tuple[Any, Array]:
        return _search(solver, *arguments, settings)

    # The Hessian of a finite horizon takes megabytes, and is quicker if they stay in cache.
    heavy = cases.numbers.horizon is not None and jax.default_backend() == "cpu"
    run = in_blocks(search, 32 * cores()) if heavy else search
    result, found = run(jax.lax.stop_gradient((data, start, budget)))
    return judge(cases, data, solver.differentiable(result, data), found, settings)


def _search(
    solver: AugmentedLagrangian, data: Data, start: Array | None, budget: Array, settings: Settings
) -> tuple[Any, Array]:
    """Solve from the user's start, and from an automatic one if there is none or it fails."""
    cases, valid = data.cases, is_valid(data.cases)
    interior = programs.needs_stable_start(cases, settings)

    def attempt(given: Array) -> tuple[Any, Array]:
        x, found = stable_start(data, settings, jnp.where(given | ~valid, 0, budget))
        if start is not None:
            x = jnp.where(given, jnp.clip(start, *programs.bounds_of(cases)), x)
            found = meets_margin(x, data)
        hopeless = ~valid | (~found & (interior | ((settings.stability == "paper") & ~given)))
        if settings.stability == "paper":
            x = programs.paper_point(x, cases, settings)
        return solver.iterate(x, data, jnp.where(hopeless, 0, budget)), ~hopeless

    if start is None:
        return attempt(jnp.array(False))

    def failed(carry: tuple[Any, Array]) -> Array:
        (result, _), count = carry
        good = result.state.converged
        if settings.stability == "paper":  # An active g₂ puts the loop on the very edge.
            nudge = 2e-8 * cases.rod.feedback.pace
            relaxed = cases._replace(
                numbers=cases.numbers._replace(margin=cases.numbers.margin - nudge)
            )
            good &= meets_margin(result.params[:2], programs.data_of(relaxed, settings))
        return (count == 0) | ((count == 1) & ~good)

    def retry(carry: tuple[Any, Array]) -> tuple[Any, Array]:
        before, count = carry
        after = attempt(count == 0)
        keep = before[0].state.converged & ~after[0].state.converged
        return jax.tree.map(functools.partial(jnp.where, keep), before, after), count + 1

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, True))
    return jax.lax.while_loop(failed, retry, (blank, 0))[0]
