"""The eigenvalues of the closed loop."""

from typing import Any

import numpy as np

from jaxkernel._model import checks
from jaxkernel._model.arrays import Array, float64, namespace
from jaxkernel._model.kernel import Kernel, as_kernel, moments
from jaxkernel._model.plant import Plant, check_plant
from jaxkernel._schemes.modes import modes_of
from jaxkernel._schemes.resolution import first_size, refined

MAX_COUNT = 100


def eigenvalues(plant: Plant, kernel: Kernel, n: int) -> Array:
    """All the eigenvalues on n modes, rightmost first. Only the leading ones are the PDE's."""
    modes = modes_of(plant, n)
    loop = modes.loop(modes.gain(moments(kernel, n + 1)))
    xp = namespace(loop)
    # With the fastest mode first, the QR algorithm keeps the digits of the slow ones.
    values = xp.linalg.eigvals(loop[::-1, ::-1]).astype(complex)
    return values[xp.lexsort((-values.imag, -values.real))]


@float64
def spectrum(plant: Plant, kernel: Any = None, count: int = 8) -> Array:
    """The `count` rightmost eigenvalues of the PDE under this kernel, rightmost first.

    With no kernel they are those of the open loop. The model is refined until they settle,
    except under a JAX transformation, where its size is fixed.
    """
    check_plant(plant)
    kernel, count = as_kernel(kernel, plant), checks.whole(count, "count", 1, MAX_COUNT)

    def agree(coarse: Array, fine: Array) -> bool:
        pace = modes_of(plant, 4).pace
        return bool(np.all(np.abs(coarse - fine) <= 1e-7 * (np.abs(fine) + pace)))

    n = max(first_size(plant, kernel), count + 12)
    return refined(lambda n: eigenvalues(plant, kernel, n)[:count], n, agree)
