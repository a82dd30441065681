"""What one rank does with its share of a problem, and what it hands back."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.stopwatch import Stopwatch

from ...evaluation.compiled import CompiledEvaluator
from ...linalg.bordered import BorderedSystem
from ...parallel.communicator import Communicator
from ...solution import Symptom, Termination
from .interior_point import Exit, Figures, InteriorPoint, Listener, Log
from .kkt import KktSystem
from .options import Options
from .program import Program
from .split import LocalProblem
from .start import first_iterate


@dataclass(frozen=True, eq=False)
class Job:
    """One rank's share of one run."""

    local: LocalProblem
    options: Options

    def run(self, comm: Communicator, listener: Listener | None) -> Answer:
        """Run the interior-point method. All ranks must call this together."""
        return _run(comm, self, listener)


@dataclass(frozen=True, eq=False)
class Answer:
    """Where one rank ended, unscaled and in the order of its local problem."""

    exit: Exit
    primal: Floats
    duals: Floats
    bound_duals: Floats
    iterations: int
    history: list[Figures]
    seconds: dict[str, float]
    details: dict[str, Any]
    symptoms: Symptom


def _run(comm: Communicator, job: Job, listener: Listener | None) -> Answer:
    comm.clock = clock = Stopwatch()
    log = Log(listener)
    # Freeing a large block teaches glibc to keep memory, not to map each vector's pages afresh.
    np.empty(4_000_000)
    # Trial points may leave a function's domain; the method tests for that itself.
    with np.errstate(all="ignore"), clock.phase("iteration"):
        with clock.phase("analysis"):
            program, kkt = _set_up(comm, job)
        method = InteriorPoint(program, kkt, log, first_iterate(program, kkt, job.local.start))
        termination = method.run()
        converged = termination.termination == Termination.CONVERGED
        may_be_saddle = converged and method.newton.has_negative_curvature(method.iterate)
        last, scale = method.iterate, program.objective_scale
        duals = -last.multipliers * program.row_scale / scale
        bound_duals = program.by_variable(program.bounds.sign * last.bound_multipliers) / scale
    border = kkt.system if isinstance(kkt.system, BorderedSystem) else None
    details = {
        "factorisations": kkt.factorisations,
        "back_solves": kkt.solves,
        "restorations": log.restorations,
        "border": border.border if border else 0,
        "sparse_border": bool(border and border.is_sparse),
        "rank_megabytes": _peak_megabytes(),
    }
    count = program.count
    return Answer(
        termination,
        last.point.x[:count],
        duals,
        bound_duals[:count],
        log.iterations,
        log.history,
        clock.seconds,
        details,
        Symptom.REGULARIZED if may_be_saddle else Symptom.NONE,
    )


def _set_up(comm: Communicator, job: Job) -> tuple[Program, KktSystem]:
    """Take over the last job's derivative patterns and analysis, if only numbers have changed."""
    last, kkt = comm.kept or (None, None)
    problem = job.local.problem
    evaluator = last.updated(problem) if last else CompiledEvaluator(problem)
    program = Program(comm, job.local, evaluator, job.options)
    fits = kkt is not None and kkt.fits(program.structure, job.options)
    if comm.sum(not fits)[0] or kkt is None:
        kkt = KktSystem(comm, program.structure, job.options)
    kkt.reset(job.options)
    comm.kept = evaluator, kkt
    return program, kkt


def _peak_megabytes() -> float | None:
    """This process's peak resident memory, where the system says. getrusage would count in the
    peak of the process that started it."""
    try:
        status = Path("/proc/self/status").read_text()
    except OSError:
        return None
    peak = re.search(r"VmHWM:\s*(\d+) kB", status)
    return int(peak[1]) * 1024 / 1e6 if peak else None
