"""A kernel's profile as an exact polynomial, where it is one."""

import math
import operator
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_poly

from jaxkernel._model.expression import Expression
from jaxkernel._model.kernel import Kernel
from jaxkernel._model.profile import Function, Series, is_constant

Exact: TypeAlias = list[tuple[fmpq, int]]
"""Pairs (a_n, s_n) for the polynomial Σ a_n·√s_n·P_n(2ξ − 1), with P_n as Legendre's."""

MAX_DEGREE = 200
_MOST_BITS = 20_000
_RING = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}

NOT_POLYNOMIAL = (
    f"A proof needs a polynomial of degree {MAX_DEGREE} or less, given as design.kernel, "
    'problem.kernel(theta) or text such as "2x + 4x^2". A Python function can only be sampled.'
)


def exact_series(kernel: Kernel) -> Exact | None:
    profile = kernel.profile
    if isinstance(profile, Series) or is_constant(profile):
        series = np.atleast_1d(profile.coefficients if isinstance(profile, Series) else profile)
        if len(series) <= MAX_DEGREE + 1 and np.isfinite(series).all():
            return [(_rational(a), 2 * n + 1) for n, a in enumerate(series)]
    elif isinstance(profile, Function) and isinstance(profile.source, Expression):
        x = fmpq_poly([1, 1]) * _rational(kernel.length) / 2
        if (polynomial := _expanded(profile.source, x)) is not None:
            return _in_legendre(polynomial)
    return None


def _rational(number: float) -> fmpq:
    return fmpq(*float(number).as_integer_ratio())


def _expanded(expression: Expression, x: fmpq_poly) -> fmpq_poly | None:
    """The expression in exact arithmetic, or None if a step leaves the polynomials."""
    stack: list[fmpq_poly] = []
    for step in expression.steps:
        if not isinstance(step, tuple):
            result = fmpq_poly([_rational(step)]) if math.isfinite(step) else None
        elif step[0] == "x":
            result = x
        elif step[0] == "negative":
            result = -stack.pop()
        else:
            result = _combined(step[0], stack.pop(-2), stack.pop()) if step[1] == 2 else None
        if result is None or not _fits(result, 1):
            return None
        stack.append(result)
    return stack[0]


def _combined(name: str, left: fmpq_poly, right: fmpq_poly) -> fmpq_poly | None:
    if name in _RING:
        return _RING[name](left, right)
    if name == "divide" and right.degree() == 0:
        return left / right[0]
    if name == "power" and right.degree() <= 0 and right[0].q == 1:
        power = int(right[0].p)
        return left**power if power >= 0 and _fits(left, power) else None
    return None


def _fits(polynomial: fmpq_poly, power: int) -> bool:
    """Whether this power of the polynomial is small enough to work with exactly."""
    bits = polynomial.numer().height_bits() + polynomial.denom().bit_length()
    return polynomial.degree() * power <= MAX_DEGREE and bits * power <= _MOST_BITS


def _in_legendre(polynomial: fmpq_poly) -> Exact:
    series = []
    for n in range(max(polynomial.degree(), 0), -1, -1):
        legendre = fmpq_poly.legendre_p(n)
        weight = polynomial[n] / legendre[n]
        polynomial = polynomial - legendre * weight
        series.append((weight, 1))
    return series[::-1]
