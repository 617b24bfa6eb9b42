"""The default method on problems with known answers: the time to come within 1e-6, relatively."""

import math
import re
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import harness
from ccpa_dsl.compiler import build_file

TOLERANCE = 1e-6
_HERE = Path(__file__).parent
_EXAMPLES = _HERE.parent / "examples"


def known_answer(model: Path) -> float:
    """The figure in a model's comment `# Known answer: ...`."""
    return float(re.findall(r"^# Known answer: (-?[\d.]*\d)", model.read_text(), re.MULTILINE)[0])


def problems() -> dict[str, tuple[Path, dict[str, int], float]]:
    """Each problem's model, params and answer."""
    models = [*sorted(_EXAMPLES.glob("*.obj")), *sorted(_HERE.glob("models/*.obj"))]
    found = {model.stem: (model, {}, known_answer(model)) for model in models}
    return found | {"lennard_jones_38": (_EXAMPLES / "lennard_jones.obj", {"n": 38}, -173.928427)}


def attempt(name: str, data: Path, seed: int, seconds: float) -> tuple[float, float]:
    """The time to the answer, compilation included, and the best value."""
    model, params, answer = problems()[name]
    goal = answer + TOLERANCE * abs(answer)
    compiling, problem = harness.timed(build_file, model, params, data=[data / "nist"])
    trace, _ = harness.race(problem, goal, seconds, seed)
    return compiling + harness.time_to(goal, trace), trace[-1][1]


def main() -> None:
    options, known = harness.parser(__doc__), problems()
    options.add_argument("--problems", nargs="+", choices=known, default=known, metavar="NAME")
    options.add_argument("--seeds", type=int, default=3)
    options.add_argument("--seconds", type=float, default=30, help="the cap on a run")
    args = options.parse_args()
    journal = harness.Journal(args.keep)

    def row(name: str) -> list[Any]:
        seeds = range(1, args.seeds + 1)
        runs = [journal.measure(attempt, name, args.data, seed, args.seconds) for seed in seeds]
        times, values = zip(*runs, strict=True)
        reached = f"{sum(time < math.inf for time in times)} of {args.seeds}"
        figures = f"{known[name][2]:.10g}", f"{median(values):.10g}"
        return [name, *figures, reached, harness.duration(median(times))]

    header = ["problem", "known answer", "median value", "runs within 1e-6", "median time"]
    harness.print_table(header, map(row, args.problems))


if __name__ == "__main__":
    main()
