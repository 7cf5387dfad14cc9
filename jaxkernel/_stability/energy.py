"""The loop by Galerkin's method in the norm that transient growth is measured in.

The plant's modes are orthogonal under the weight exp ∫advection/diffusion. Under strong advection
an error that is small in that norm is huge in L², where it would pass for growth. So here the
equation is only divided by the diffusion, and its matrix is left unsymmetric.
"""

from typing import NamedTuple

import numpy as np

from jaxkernel._model import legendre
from jaxkernel._model.kernel import Kernel, moments
from jaxkernel._model.plant import Dirichlet, Plant
from jaxkernel._model.profile import evaluate
from jaxkernel._model.projection import rule_for
from jaxkernel._schemes.modes import trial_space


class Loop(NamedTuple):
    """ż = matrix·z, and y has the Legendre coefficients series·z.

    z holds orthonormal coordinates of y − u·ψ. ψ carries a Dirichlet control, and is orthogonal
    to every z, so it shrinks to nothing as the model grows.
    """

    matrix: np.ndarray
    series: np.ndarray


def energy_loop(plant: Plant, kernel: Kernel, n: int) -> Loop:
    length, ends = plant.length, (plant.left, plant.right)
    profiles = plant.c, plant.diffusion, plant.advection
    rule = rule_for(profiles, length, 2 * n + 2)
    c, diffusion, advection = (evaluate(profile, rule.nodes, length) for profile in profiles)
    pinned = [isinstance(end, Dirichlet) for end in ends]
    series, slopes = trial_space(n, *pinned)
    orthonormal = np.eye(n + 1)
    orthonormal[:n, :n] = np.linalg.inv(np.linalg.qr(series[:, :n], mode="r"))
    series, slopes = series @ orthonormal, slopes @ orthonormal

    table = rule.table(n + 1)
    y, y_x = table @ series, table[:, :-1] @ slopes / length
    tests = y.T * (rule.weights / diffusion)[None]
    at_ends = legendre.values(np.array([0.0, 1.0]), n + 1) @ series
    losses = np.array([[getattr(end, "q", 0.0)] for end in ends])
    mass = (tests @ y)[:n]
    force = tests @ (advection[:, None] * y_x + c[:, None] * y)
    force -= slopes.T @ slopes / length**2 + at_ends.T @ (losses * at_ends) / length

    psi = np.append(-np.linalg.solve(mass[:, :n], mass[:, n]), 1.0)
    inputs = force[:n] @ psi if pinned[1] else at_ends[1, :n] / length
    readout = moments(kernel, n + 1) @ series
    gain = readout[:n] / (1 - readout @ psi)
    return Loop(
        np.linalg.solve(mass[:, :n], force[:n, :n] + np.outer(inputs, gain)),
        series[:, :n] + np.outer(series @ psi, gain),
    )
