"""The linear-quadratic regulator, as a kernel."""

import functools
import warnings

import numpy as np

from jaxkernel._design import fitting
from jaxkernel._model import checks
from jaxkernel._model.kernel import Kernel
from jaxkernel._model.plant import Plant
from jaxkernel._model.profile import Series
from jaxkernel._schemes.modes import Modes, modes_of


def lqr(plant: Plant, control_weight: float = 1.0) -> Kernel:
    """The kernel that minimises ½∫∫y² + ½·control_weight·∫u² dt for every initial profile.

    The horizon is infinite. The result is checked against the Riccati equation on a finer
    model, and a ValueError says so if it cannot be resolved.
    """
    fitting.check_concrete("lqr", plant, control_weight)
    return shifted_lqr(plant, checks.positive(control_weight, "control_weight"), 0.0)


def shifted_lqr(plant: Plant, control_weight: float, shift: float) -> Kernel:
    """LQR for the plant with c + shift, under which the plant decays faster than `shift`."""

    @functools.cache
    def gain(n: int) -> np.ndarray:
        return riccati_gain(modes_of(plant, n).shifted(shift), control_weight)

    try:
        return fitting.resolved(
            plant,
            lambda n: kernel_of(modes_of(plant, n), gain(n)),
            lambda n: loop_eigenvalues(modes_of(plant, n), gain(n)),
            (24, 48, 96),
        )
    except fitting.UnresolvedError as error:
        raise fitting.UnresolvedError(
            f"The LQR kernel cannot be resolved: {error}. A tiny control_weight crowds the kernel "
            "against the actuator, and many unstable modes make it huge. Try a larger "
            "control_weight, and check the plant's units."
        ) from None


def riccati_gain(modes: Modes, control_weight: float) -> np.ndarray:
    """The optimal K in u = K·z, by Newton's method on the Riccati equation."""
    from scipy.linalg import solve_continuous_lyapunov

    # In the plant's own time, and fastest mode first, so that the slow ones keep their digits.
    rates, inputs = modes.rates[::-1] / modes.pace, modes.inputs[::-1] / modes.pace
    form = modes.gram[::-1, ::-1] / (modes.gram[-1, -1] + control_weight)
    cross, weight = form[0, 1:], form[1:, 1:]
    gain, change = _mirroring_gain(rates, inputs), np.inf
    value = np.zeros_like(weight)
    for _ in range(100):
        loop = np.diag(rates) + np.outer(inputs, gain)
        half = rates[:, None] * value + np.outer(gain, inputs @ value + cross + gain / 2)
        residual = weight + half + half.T
        if not np.isfinite(residual).all():
            break
        with warnings.catch_warnings(action="ignore"):  # The result is checked instead.
            step = solve_continuous_lyapunov(loop.T, -residual)
        value = value + (step + step.T) / 2
        gain, before = -(inputs @ value + cross), gain
        change, last = np.linalg.norm(gain - before) / np.linalg.norm(gain), change
        if change < 1e-10 or last <= change < 1e-5:
            return gain[::-1]
    raise np.linalg.LinAlgError("Newton's method did not settle.")


def _mirroring_gain(rates: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """A stabilising start: each rate r above −1/2 moves to −r − 2, and the others stay."""
    moved = rates > -0.5
    old = rates[moved]
    gaps = old[:, None] - old[None] + np.eye(len(old))
    gain = np.zeros(len(rates))
    gain[moved] = -np.prod((old[:, None] + old[None] + 2) / gaps, axis=1) / inputs[moved]
    return gain


def loop_eigenvalues(modes: Modes, gain: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvals(modes.loop(gain)[::-1, ::-1])
    return values[np.argsort(-values.real)]


def kernel_of(modes: Modes, gain: np.ndarray) -> Kernel:
    """The smoothest kernel that has this gain on these modes."""
    rows = modes.shapes[:, :-1].T + np.outer(gain, modes.shapes[:, -1])
    return Kernel(Series(fitting.smoothest(rows, gain) / modes.length), modes.length)
