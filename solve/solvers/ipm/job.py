"""What one rank does with its piece, and what it hands back."""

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
from ...solution import Symptom
from .interior_point import Exit, Figures, Listener, Log, begin
from .kkt import KktSystem
from .options import Options
from .program import Program
from .split import Piece


@dataclass(frozen=True, eq=False)
class Job:
    """One rank's share of one run."""

    piece: Piece
    options: Options

    def run(self, comm: Communicator, listener: Listener | None) -> Answer:
        """Run the interior-point method. All ranks must call this together."""
        return _run(comm, self, listener)


@dataclass(frozen=True, eq=False)
class Answer:
    """Where one rank ended, unscaled and in the order of its piece."""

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
            program = Program(comm, job.piece, CompiledEvaluator(job.piece.problem), job.options)
            kkt = KktSystem(comm, program.structure, job.options)
        method = begin(program, kkt, log, job.piece.start)
        verdict = method.run()
        is_saddle = method.newton.has_negative_curvature(method.iterate)
        last, bounds, scale = method.iterate, program.bounds, program.objective_scale
        duals = -last.multipliers * program.row_scale / scale
        bound_duals = bounds.spread(bounds.sign * last.bound_multipliers) / scale
    border = kkt.system if isinstance(kkt.system, BorderedSystem) else None
    details = {
        "factorisations": kkt.factorisations,
        "back_solves": kkt.solves,
        "restorations": log.restorations,
        "regularized": is_saddle,
        "border": border.border if border else 0,
        "sparse_border": bool(border and border.is_sparse),
        "rank_megabytes": _peak_megabytes(),
    }
    count = program.count
    return Answer(
        verdict,
        last.point.x[:count],
        duals,
        bound_duals[:count],
        log.iterations,
        log.history,
        clock.seconds,
        details,
        Symptom.REGULARIZED if method.newton.shift > 0 else Symptom.NONE,
    )


def _peak_megabytes() -> float | None:
    """This process's peak resident memory, where the system says. getrusage would count in the
    peak of the process that started it."""
    try:
        status = Path("/proc/self/status").read_text()
    except OSError:
        return None
    peak = re.search(r"VmHWM:\s*(\d+) kB", status)
    return int(peak[1]) * 1024 / 1e6 if peak else None
