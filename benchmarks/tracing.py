"""Other people's functions, traced unchanged. It needs opfunu and lmfit.

python -m benchmarks.tracing opfunu | lmfit | rastrigin | nist FOLDER_OF_DAT_FILES
"""

import inspect
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import ccpa_dsl


def report(cases):
    """Each case is compiled, and compared at points other than those of the built-in check."""
    rng, agreed = np.random.default_rng(1), 0
    for name, function, bounds in cases:
        try:
            problem = ccpa_dsl.compile_function(function, bounds=bounds)
            for x in rng.uniform(*np.transpose(bounds), (20, len(bounds))):
                if np.isfinite(expected := function(x.copy())):
                    np.testing.assert_allclose(problem.objective(x), expected, 1e-7, 1e-12)
            agreed += 1
        except ccpa_dsl.ModelError as error:
            print(f"{name}: line {error.line}: {error.message}")
        except AssertionError:
            print(f"{name}: DISAGREES")
    print(f"{agreed} of {len(cases)} trace and agree")


def opfunu():
    from opfunu import name_based

    classes = inspect.getmembers(name_based, inspect.isclass)
    made = [(name, kind()) for name, kind in classes if name != "Benchmark"]
    report([(name, f.evaluate, f.bounds) for name, f in made])


def lmfit():
    from lmfit import lineshapes

    x = np.linspace(0.1, 5, 40)

    def case(name):
        shape = getattr(lineshapes, name)
        defaults = [p.default for p in inspect.signature(shape).parameters.values()][1:]
        count = sum(not isinstance(default, str) for default in defaults)
        return name, lambda p: np.sum((shape(x, *p) - np.sin(x)) ** 2), [(0.6, 3)] * count

    report([case(name) for name in lineshapes.functions])


def nist(folder):
    """Each file's formula becomes a Python function. A fit counts at six digits of its sum."""
    files, reached = sorted(Path(folder).glob("*.dat")), 0
    for file in files:
        text = file.read_text()
        left, formula = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e\s*$", text, re.M | re.S).groups()
        formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
        rows = re.findall(r"^ *(b\d+) = +\S+ +\S+ +(\S+) +(\S+)", text, re.M)
        model = eval(
            f"lambda x, {', '.join(row[0] for row in rows)}: "
            + re.sub(r"x(\d)", r"x[\1 - 1]", formula),
            {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")},
        )
        y, *x = np.loadtxt(file, skiprows=60).T
        x, y = np.squeeze(x), y if left == "y" else np.log(y)
        certified = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
        began = time.perf_counter()
        popt, pcov = ccpa_dsl.curve_fit(model, x, y, seed=1, time_limit=20)
        squares = np.sum((model(x, *popt) - y) ** 2)
        # Lanczos1's certified sum, 1e-25, is below the rounding of its data.
        reached += (hit := squares <= certified * (1 + 1e-6) + 1e-20)
        errors = np.sort(np.sqrt(np.diag(pcov))) / np.sort([float(row[2]) for row in rows])
        print(
            f"{file.stem:10} {'reached' if hit else 'MISSED'} {squares / certified:.7g}, standard"
            f" errors off by {abs(errors - 1).max():.0e}, {time.perf_counter() - began:.1f} s",
            flush=True,
        )
    print(f"{reached} of {len(files)} reach the certified sum of squares")


def rastrigin(n=100_000):
    text = f"var x[{n}] in [-5.12, 5.12]\nminimize sum((x - s)^2 - 10*cos(2*pi*(x - s)) + 10)"
    shift = np.random.default_rng(1).uniform(-2, 2, n)

    def function(x):
        return np.sum((x - shift) ** 2 - 10 * np.cos(2 * np.pi * (x - shift)) + 10)

    def written():
        return ccpa_dsl.solve(ccpa_dsl.compile_source("param s = 0\n" + text, {"s": shift}), seed=1)

    def traced():
        return ccpa_dsl.minimize(function, bounds=[(-5.12, 5.12)] * n, seed=1)

    for run in (written, traced) * 2:
        began = time.process_time()
        print(f"{run.__name__}: {run().fun:.3g} in {time.process_time() - began:.2f} CPU s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {run.__name__: run for run in (opfunu, lmfit, nist, rastrigin)}[sys.argv[1]](*sys.argv[2:])
