"""The CVXPY expression for a vector of nodes of one kind."""

from fractions import Fraction

import cvxpy as cp
import numpy as np

from cvxlift.formats.nl.graph import Operation

LARGEST_DENOMINATOR = 1024  # of the fractions to which cp.power rounds by default
POWERS_OF_TWO = {2**n for n in range(LARGEST_DENOMINATOR.bit_length())}


def reciprocal(denominator: cp.Expression) -> cp.Expression:
    return cp.Constant(np.ones(denominator.shape)) / denominator


ATOMS = {
    Operation.EXP: cp.exp,
    Operation.LOG: cp.log,
    Operation.ABS: cp.abs,
    Operation.PRODUCT: cp.multiply,
    Operation.QUOTIENT: lambda numerator, denominator: numerator / denominator,
    Operation.RECIPROCAL: reciprocal,
    Operation.MAXIMUM: cp.maximum,
    Operation.MINIMUM: cp.minimum,
}


def loses_negative_bases(exponent: float) -> bool:
    """Whether the file's power takes a negative base, and CVXPY's does not."""
    return exponent.is_integer() and exponent not in POWERS_OF_TWO


def power(base: cp.Expression, exponent: float) -> cp.Expression:
    """The power on CVXPY's own domain, with its exponent never rounded."""
    if exponent in (0.5, 2):
        return cp.sqrt(base) if exponent == 0.5 else cp.square(base)
    fraction = Fraction(exponent).limit_denominator(LARGEST_DENOMINATOR)
    # CVXPY rounds 1 / p above 1, p / (p - 1) below 0, and p itself between.
    size = max(abs(fraction.numerator), fraction.denominator, (1 - fraction).numerator)
    if float(fraction) != exponent or size > LARGEST_DENOMINATOR:
        return cp.power(base, exponent, approx=False)
    # CVXPY knows a power of two only as an int.
    return cp.power(base, int(exponent) if exponent.is_integer() else exponent)


def signed_power(base: cp.Expression, exponent: float) -> cp.Expression:
    """A whole power of a base of either sign."""
    if exponent < 0:
        return reciprocal(signed_power(base, -exponent))
    if exponent == 1:
        return base
    if exponent % 2:
        return cp.multiply(base, signed_power(base, exponent - 1))
    return power(cp.abs(base) if loses_negative_bases(exponent) else base, exponent)
