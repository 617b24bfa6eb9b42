"""ccpa-run --sweep."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccpa_dsl.api.many import Sweep
from ccpa_dsl.api.results import columns_of
from ccpa_dsl.base.atomic import write_atomic
from ccpa_dsl.cli.failures import NO_FEASIBLE_POINT, complain, say
from ccpa_dsl.cli.models import say_written
from ccpa_dsl.cli.progress import progress_bar
from ccpa_dsl.engine.supervisor import Supervisor
from ccpa_dsl.files.sweep import read_sweep
from ccpa_dsl.output import sweep as output
from ccpa_dsl.output.results import to_json
from ccpa_dsl.runtime.problem import Problem


def run_sweep(
    problem: Problem, table: Path, options: Mapping[str, Any], to: Path | None, as_json: bool
) -> None:
    """`options` are those of `solve_many`. A case with no feasible point sets the exit status."""
    params, warnings = read_sweep(table, problem.changeable_params.names)
    for warning in warnings:
        complain(warning)
    with progress_bar() as callback:
        sweep = Sweep(problem, params, {**options, "callback": callback})
        supervisor = Supervisor(sweep.settings.time_limit)
        with supervisor.halt.on_signals():
            results = sweep.run(supervisor)
    with supervisor.halt.on_signals():
        columns = columns_of(results)
        failures = {
            case: results[case].message for case in np.flatnonzero(~results.success).tolist()
        }
        given = {name: value for name, value in options.items() if name not in ("x0", "fix")}
        messages = [failures.get(case, "") for case in range(len(results))]
        document = to_json(output.sweep_document(columns, messages, given | {"sweep": table}))
        say(document if as_json else output.sweep_summary(columns, failures, len(results)))
        if to:
            is_csv = to.suffix.lower() == ".csv"
            write_atomic(to, output.sweep_csv(columns) if is_csv else document + "\n")
            say_written(None if as_json else to)
    if supervisor.halt.signal:
        sys.exit(128 + supervisor.halt.signal)
    if np.isin(results.status, ("infeasible", "unknown")).any():
        sys.exit(NO_FEASIBLE_POINT)
