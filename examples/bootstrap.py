"""A residual bootstrap of curve_fit.obj, with all the refits in one call of `solve_many`.

See Efron and Tibshirani, An Introduction to the Bootstrap, 1993, section 9.4.
"""

from pathlib import Path

import numpy as np

import ccpa_dsl

problem = ccpa_dsl.compile_file(Path(__file__).with_name("curve_fit.obj"))
result = ccpa_dsl.solve(problem, seed=1)

fit = result.values["fit"]
# Residuals are smaller than the noise, since the fit has followed some of it.
residuals = (problem.data["y"] - fit) * np.sqrt(len(fit) / result.dof)
samples = fit + np.random.default_rng(1).choice(residuals, (1000, len(fit)))
refits = ccpa_dsl.solve_many(problem, {"y": samples}, x0=result, search="local")

print(f"{refits.success.sum()} of {len(refits)} refits converged")
print(f"{'':10} {'stderr':>8} {'bootstrap':>9}  95% of the refits")
for name, values in zip(problem.names, refits.x[refits.success].T, strict=True):
    low, high = np.quantile(values, [0.025, 0.975])
    print(f"{name:10} {result.stderr[name]:8.2g} {values.std():9.2g}  {low:.4f} to {high:.4f}")
