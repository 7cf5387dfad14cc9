"""The compiled core of every solve: start, optimise, and check on the finer model."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkernel._design import programs
from jaxkernel._design.blocks import cores, in_blocks
from jaxkernel._design.case import Case, Settings
from jaxkernel._design.programs import Data
from jaxkernel._design.start import meets_margin, stable_start
from jaxkernel._design.status import Status
from jaxkernel._model.arrays import Array
from jaxkernel._solver.augmented_lagrangian import AugmentedLagrangian
from jaxkernel._stability.decay import decay_rate

MOST_MODEL_ERROR = 5e-5


class Outcome(NamedTuple):
    theta: Array
    moments: Array
    positions: Array | None
    alpha: Array | None
    cost: Array
    decay_rate: Array
    shortfall: Array
    """How far the finer model's decay rate falls short of the margin."""
    model_error: Array
    status: Array
    iterations: Array
    stationarity: Array
    feasibility: Array
    complementarity: Array
    history: Array | None
    """A row (cost, stationarity, feasibility, *θ) for each iteration."""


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

    if cases.numbers.horizon is not None and jax.default_backend() == "cpu":
        # The Hessian of a finite horizon takes megabytes, and is quicker if they stay in cache.
        search = in_blocks(search, 32 * cores())
    result, found = search(jax.lax.stop_gradient((data, start, budget)))
    point, state = solver.differentiable(result, data)
    return _judge(cases, data, point, state, found, settings)


def _search(
    solver: AugmentedLagrangian, data: Data, start: Array | None, budget: Array, settings: Settings
) -> tuple[Any, Array]:
    """Solve from the user's start, and from an automatic one if there is none or it fails."""
    cases, valid = data.cases, _is_valid(data.cases)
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
        if settings.stability == "paper":
            good &= meets_margin(result.params[:2], programs.data_of(_relaxed(cases), settings))
        return (count == 0) | ((count == 1) & ~good)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, True))
    return jax.lax.while_loop(failed, lambda c: (attempt(c[1] == 0), c[1] + 1), (blank, 0))[0]


def _relaxed(cases: Case) -> Case:
    margin = cases.numbers.margin - 1e-6 * cases.rod.feedback.pace
    return cases._replace(numbers=cases.numbers._replace(margin=margin))


def _is_valid(cases: Case) -> Array:
    """Traced inputs could not be checked on entry."""
    numbers = cases.numbers
    leaves = jax.tree.leaves((cases.y0, numbers._replace(bounds=None), cases.rod.feedback.rates))
    valid = jnp.isfinite(sum(leaf.sum() for leaf in leaves)) & jnp.all(cases.rod.length > 0)
    for number in jax.tree.leaves(numbers._replace(c=None, bounds=None)):
        valid &= jnp.all(number >= 0)
    if numbers.bounds is not None:
        valid &= jnp.all(numbers.bounds[:, 0] <= numbers.bounds[:, 1])
    return valid


def _judge(
    cases: Case, data: Data, point: Array, state: Any, found: Array, settings: Settings
) -> Outcome:
    case, paper = programs.first(cases), settings.stability == "paper"
    x = point[:2] if paper else point

    def rate_of(case: Case) -> Array:
        feedback = case.rod.fine_feedback.shifted(case.numbers.c)
        return decay_rate(feedback, case.readout(feedback, case.features(x)), case.numbers.margin)

    def fine_cost(case: Case) -> Array:
        return case.discrete(settings, fine=True).cost(case.vector(x)) + case.kernel_cost(x)

    rates, error = jax.vmap(rate_of)(cases), jnp.zeros(())
    if cases.rod.fine_model is not None:
        cost = jax.vmap(fine_cost)(cases).mean()
        error = jnp.abs(jnp.expm1(state.value - jnp.log(cost + programs.cost_floor(cases))))
    if not settings.report_fine:
        cost = programs.costs(x, data).mean()
    cost = jnp.where((rates.min() <= 0) & (cases.numbers.horizon is None), jnp.inf, cost)
    margins = 0.0 if settings.stability == "none" else cases.numbers.margin
    shortfall = jnp.max(margins - rates)
    missed = {"paper": Status.MARGIN_MISSED, "none": Status.UNSTABLE}.get(settings.stability)
    valid = _is_valid(cases)
    verdicts = [
        (~valid, Status.INVALID),
        (~found, Status.INFEASIBLE),
        (~state.converged & ~jnp.isfinite(state.value), Status.INVALID),
        (~state.converged, Status.NOT_CONVERGED),
        (~(shortfall < 0), missed or Status.UNRESOLVED),
        (~(error <= MOST_MODEL_ERROR), Status.UNRESOLVED),
    ]
    status = jnp.select([when for when, _ in verdicts], [int(code) for _, code in verdicts], 0)

    theta, alpha, history = case.theta(x), None, None
    if case.numbers.bounds is not None:  # Undo the rounding of the change of coordinates.
        theta += jax.lax.stop_gradient(jnp.clip(theta, *case.numbers.bounds) - theta)
    if paper:  # The solver's α is a root too, and the first when the first is a double root.
        root = programs.first_root(theta)
        alpha = jnp.where(state.converged & ~(root < point[2] - 1e-6), point[2], root)
    if settings.history:
        rows = state.history
        costs_so_far = jnp.exp(rows[:, :1]) - programs.cost_floor(cases)
        history = jnp.hstack([costs_so_far, rows[:, 1:3], jax.vmap(case.theta)(rows[:, 3:])])
    positions = x[case.size :] * case.rod.length if settings.movable else None
    values = (
        theta,
        case.feature_moments @ case.features(x),
        positions,
        alpha,
        cost,
        rates.min(),
    )
    values = jax.tree.map(lambda value: jnp.where(valid, value, jnp.nan), values)
    return Outcome(
        *jax.tree.map(functools.partial(_if_solved, status == 0), values),
        *jax.lax.stop_gradient((shortfall, error)),
        status,
        state.iter_num,
        state.error,
        jnp.maximum(state.feasibility if paper else 0.0, jax.lax.stop_gradient(shortfall)),
        state.weights.barrier,
        history,
    )


@jax.custom_jvp
def _if_solved(solved: Array, value: Array) -> Array:
    """`value`, with a derivative of NaN for a failed solve."""
    return value


_if_solved.defjvps(None, lambda change, _, solved, value: change * jnp.where(solved, 1, jnp.nan))
