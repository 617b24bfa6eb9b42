"""Derivatives of the Voigt profile, through Faddeeva's function w.

The profile is the real part of F(u) = w(u / (sigma sqrt 2)) / (sigma sqrt(2 pi)) at
u = x + i gamma (see `scipy.special.voigt_profile`). So its derivatives in x, gamma and sigma are
the real parts of F', i F' and sigma F''.
"""

import numpy as np

from ccpa_dsl.base.arrays import Floats


# Compiled modules carry a copy of this function, so it may use no global but `np`.
def voigt_derivative(order: Floats, x: Floats, sigma: Floats, gamma: Floats) -> np.ndarray:
    """A derivative of the complex function of x + i gamma whose real part is the Voigt profile."""
    from scipy.special import wofz

    n, u = int(np.max(order)), x + 1j * np.asarray(gamma)
    variance = np.square(sigma)

    # Near the peak, differentiate sigma^2 F' = i / pi - u F repeatedly.
    near, before = wofz(u / (np.sqrt(2) * sigma)) / (np.sqrt(2 * np.pi) * sigma), -1j / np.pi
    for k in range(n):
        near, before = -(u * near + max(k, 1) * before) / variance, near

    # That cancels beyond 10 sigma, where 24 terms of the asymptotic series are exact to rounding.
    far = term = 1j / (np.pi * u) * np.prod(-np.arange(1.0, n + 1)) * (1 / u) ** n
    for k in range(2, 48, 2):
        term = term * (sigma / u) ** 2 * ((n + k) * (n + k - 1) / k)
        far = far + term
    return np.where(np.abs(u) < 10 * np.abs(sigma), near, far)
