"""From the spectrum that a classical design should give, to a polynomial kernel that gives it.

With one input, a loop's spectrum fixes its feedback. So the eigenvalues, on a finer model
than the design used, are the test of a kernel.
"""

import bisect
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxkernel._model.arrays import traced
from jaxkernel._model.kernel import Kernel
from jaxkernel._model.plant import Plant, check_plant
from jaxkernel._model.profile import Series
from jaxkernel._schemes.modes import modes_of
from jaxkernel._stability.spectrum import eigenvalues

# Errors in the leading eigenvalues, relative to |eigenvalue| + diffusion / length².
_NEGLIGIBLE, _GOOD, _ACCEPTABLE = 1e-9, 1e-7, 1e-5
_LEADING = 10
# Coefficient k is about (1 + k / width)^−power: from a step, to an entire function.
_PRIORS = ((1, 1.0), (1, 2.0), (1, 3.0), (2, 5.0), (4, 8.0), (8, 16.0), (32, 40.0), (32, 80.0))


class UnresolvedError(ValueError):
    """No kernel could be found that passes its check."""


def check_concrete(name: str, plant: Plant, *arguments: Any) -> None:
    check_plant(plant)
    if traced(plant, arguments) or traced(modes_of(plant, 4)):
        raise TypeError(
            f"{name} runs on the host, so it cannot take traced values. Call it outside jax.jit, "
            "grad and vmap, and pass its result in."
        )


def smoothest(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The smoothest Legendre coefficients x with rows·x = values, given too few rows to fix them.

    A kernel is only as smooth as its plant, and to assume more makes it ring at the ends. So
    each rate of decay is tried as a Gaussian prior on x, and the likeliest is kept.
    """

    def fit(width: float, power: float) -> tuple[float, np.ndarray]:
        sizes = (1 + np.arange(rows.shape[1]) / width) ** -power + 1e-13
        q, r = np.linalg.qr((rows * sizes).T)
        scaled = np.linalg.solve(r.T, values)
        surprise = np.log(np.linalg.norm(scaled) + 1e-300) + np.log(np.abs(np.diag(r))).mean()
        return surprise, sizes * (q @ scaled)

    return min((fit(*prior) for prior in _PRIORS), key=lambda trial: trial[0])[1]


def resolved(
    plant: Plant,
    design: Callable[[int], Kernel],
    wanted: Callable[[int], np.ndarray],
    sizes: tuple[int, ...],
) -> Kernel:
    """`design(n)` for the first n that gives the `wanted` eigenvalues, cut to the least degree."""
    pace = modes_of(plant, 4).pace

    def error(kernel: Kernel, n: int, target: np.ndarray) -> float:
        if not np.isfinite(kernel.profile.coefficients).all():
            return np.inf
        found = eigenvalues(plant, kernel, n)[: _LEADING + 2]
        # Matching by distance survives close pairs, and the rightmost must be no stranger.
        misses = np.abs(found[None] - target[:, None]).min(axis=1)
        misses[0] = max(misses[0], abs(found[0].real - target[0].real))
        return float(np.max(misses / (np.abs(target) + pace)))

    trials = []
    for n in sizes:
        try:
            with np.errstate(all="ignore"):
                kernel, target = design(n), wanted(2 * n)[:_LEADING]
                trials.append((error(kernel, 2 * n, target), n, kernel, target))
        except np.linalg.LinAlgError:
            continue
        if trials[-1][0] <= _GOOD:
            break
    if not trials:
        raise UnresolvedError("its equations cannot be solved in float64")
    least, n, kernel, target = min(trials, key=lambda trial: trial[:2])
    if not least <= _ACCEPTABLE:
        raise UnresolvedError(
            f"its eigenvalues miss their target by {least:.1e}, above the limit of {_ACCEPTABLE:g}"
        )
    series, allowed = kernel.profile.coefficients, min(2 * least + _NEGLIGIBLE, _ACCEPTABLE)

    def cut(degree: int) -> Kernel:
        return dataclasses.replace(kernel, profile=Series(series[: degree + 1]))

    def suffices(degree: int) -> bool:
        return error(cut(degree), 2 * n, target) <= allowed

    return cut(bisect.bisect_left(range(len(series) - 1), True, key=suffices))
