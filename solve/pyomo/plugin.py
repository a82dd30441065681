"""`SolverFactory("workbench")`: our solvers behind Pyomo's solver interface."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import Solution

from workbench.model.errors import InputError
from workbench.model.progress import Progress
from workbench.model.result import STATUSES_WITH_A_POINT, Result

from ..driver import optimize
from ..registry import methods
from .importer import from_pyomo
from .write_back import Answer, answer_of, import_suffixes, write_answer, write_suffixes

# These and the methods' own options are ours. All others go to the solver.
_SETTINGS = (
    *("method", "solver", "tolerance", "time_limit", "max_iterations", "progress", "nodes"),
    *("parts", "workers", "scheduler"),
)
# Scripts that were written for Ipopt should also run where HiGHS or Schwarz does the work.
_SYNONYMS = {"tol": "tolerance", "max_iter": "max_iterations", "timelimit": "time_limit"}
# Pyomo's arguments about files and labels, of which there are none here.
_WITHOUT_EFFECT = (
    *("keepfiles", "solnfile", "tmpdir", "io_options", "solver_io", "executable", "validate"),
    *("warmstart", "warmstart_file", "report_timing", "select", "save_results"),
    # The options of Pyomo's writers, which its solvers take as keywords.
    *("symbolic_solver_labels", "labeler", "file_determinism", "row_order", "column_order"),
    *("skip_trivial_constraints", "output_fixed_variable_bounds", "output_fixed_variables"),
    *("include_all_variable_bounds", "force_objective_constant", "skip_objective_sense"),
    *("export_nonlinear_variables", "export_defined_variables", "linear_presolve", "scale_model"),
    *("allow_quadratic_objective", "allow_quadratic_constraint", "show_section_timing"),
)
_OUTCOMES = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "feasible": (SolverStatus.warning, TerminationCondition.feasible),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "iteration_limit": (SolverStatus.warning, TerminationCondition.maxIterations),
    "time_limit": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    "failed": (SolverStatus.error, TerminationCondition.solverFailure),
}


class WorkbenchSolver(OptSolver):  # type: ignore[misc]
    """Solves a Pyomo model with `optimize`. ``SolverFactory("workbench")`` gives one.

    Parameters
    ----------
    **settings
        Such as `method` and `parts`. They may also be given in `options`, or to `solve`.

    Attributes
    ----------
    result : Result or None
        That of the last solve.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(bounds=(2, 5))
    >>> m.cost = pyo.Objective(expr=3 * m.x)
    >>> results = pyo.SolverFactory("workbench").solve(m)
    >>> m.x.value
    2.0
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(type="workbench")
        self.options.update(settings.pop("options", None) or {})
        self.options.update({k: v for k, v in settings.items() if k not in _WITHOUT_EFFECT})
        self.result: Result | None = None
        for capability in ("linear", "integer", "quadratic_objective", "quadratic_constraint"):
            self._capabilities[capability] = True

    def available(self, exception_flag: bool = True) -> bool:
        """Return True: the solvers come with the package.

        Parameters
        ----------
        exception_flag : bool, default True
            Part of Pyomo's interface. It has no effect.
        """
        return True

    def warm_start_capable(self) -> bool:
        """Return True: the values of the variables are always the start."""
        return True

    def version(self) -> tuple[int, ...]:
        """Return the version of the workbench."""
        numbers = metadata.version("optigraph-workbench").split(".")
        return tuple(int(number) for number in numbers if number.isdigit())

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        options_string: str = "",
        suffixes: Any = (),
        **settings: Any,
    ) -> Any:
        """Solve, and load values and the model's import suffixes if there is a point to load.

        Parameters
        ----------
        model : pyomo.environ.Block
        tee : bool, default False
            Whether to print progress.
        load_solutions : bool, default True
            If False, ``model.solutions.load_from(results)`` loads later.
        options : dict, optional
        options_string : str, optional
            Settings of `optimize`, and options of the solver.
        suffixes : sequence of str, optional
            Further suffixes to put into the results.
        **settings
            As `options`. `logfile` gets the progress. Pyomo's other keywords about files and
            writers are accepted, and have no effect.

        Returns
        -------
        pyomo.opt.SolverResults
        """
        started = time.perf_counter()
        self.result = None
        chosen: dict[str, Any] = {}
        for layer in (
            self.options,
            self._options_string_to_dict(options_string),
            options,
            settings,
        ):
            for key, value in dict(layer or {}).items():
                if value is not None and key not in _WITHOUT_EFFECT:
                    chosen[_SYNONYMS.get(key) or key] = value
        own = [option.name for method in methods().values() for option in method.options]
        ours = {key: chosen.pop(key) for key in (*_SETTINGS, *own) if key in chosen}
        with _log(tee, chosen.pop("logfile", None)) as streams:
            report = ours.get("progress")

            def progress(step: Progress) -> None:
                _say(_progress_line(step), streams)
                if report is not None:
                    report(step)

            if streams:
                ours["progress"] = progress
            graph = from_pyomo(model, nodes=ours.pop("nodes", "auto"), fold=True)
            result = self.result = optimize(graph, options=chosen, **ours)
            _say(repr(result), streams)

        results = _results(model, result)
        if result.status in STATUSES_WITH_A_POINT and math.isfinite(result.objective):
            answer = answer_of(model, result)
            if load_solutions and not hasattr(model, "solutions"):
                write_answer(model, answer)  # A block that is solved alone keeps no solutions.
            else:
                names = [suffix.local_name for suffix in import_suffixes(model, answer)]
                _enclose(results, result, answer, {*names, *(suffixes or ())})
                if load_solutions:
                    model.solutions.load_from(results)
                    results.solution.clear()
                    write_suffixes(model, answer, inner_only=True)
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - started
        return results


@contextmanager
def _log(tee: bool, logfile: Any) -> Iterator[list[TextIO]]:
    with ExitStack() as stack:
        streams = [sys.stdout] if tee else []
        if logfile is not None:
            try:
                streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
            except OSError as error:
                raise InputError(
                    f"The logfile {logfile} cannot be written: {error.strerror}.\n"
                    "Give a path in a folder that exists and that you may write to."
                ) from None
        yield streams


def _say(line: str, streams: list[TextIO]) -> None:
    for stream in streams:
        print(line, file=stream, flush=True)


def _progress_line(step: Progress) -> str:
    figures = "".join(f"  {name} {value:.6g}" for name, value in step.figures.items())
    return f"{step.phase}{'' if step.iteration is None else f' {step.iteration:4d}'}{figures}"


def _results(model: Any, result: Result) -> Any:
    results, problem = SolverResults(), result.columns.problem
    results.solver.name = "workbench"
    results.solver.status, results.solver.termination_condition = _OUTCOMES[result.status]
    results.solver.message = results.solver.termination_message = result.message or result.status
    results.solver.iterations = result.iterations
    results.problem.name = model.name
    results.problem.sense = pyo.minimize if problem.sign > 0 else pyo.maximize
    results.problem.number_of_variables = problem.variable_count
    results.problem.number_of_constraints = problem.row_count
    # A local optimum bounds the global one from one side only.
    reached, proven = problem.sign * math.inf, -problem.sign * math.inf
    if result.status == "optimal" or result.max_violation <= 1e-6:
        reached = result.objective if math.isfinite(result.objective) else reached
    is_global = problem.is_linear and result.status == "optimal"
    proven = result.details.get("bound", reached if is_global else proven)
    bounds = (proven, reached) if problem.sign > 0 else (reached, proven)
    results.problem.lower_bound, results.problem.upper_bound = bounds
    return results


def _enclose(results: Any, result: Result, answer: Answer, suffixes: set[str]) -> None:
    """Put the solution into `results`, for `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap()
    checked = {"optimal": SolutionStatus.optimal, "feasible": SolutionStatus.feasible}
    solution.status = checked.get(result.status, SolutionStatus.stoppedByLimit)

    def entry(element: Any) -> dict[str, float]:
        table = solution.variable if element.is_variable_type() else solution.constraint
        symbol = symbols.getSymbol(element, lambda _: f"s{len(symbols.bySymbol)}")
        return table.setdefault(symbol, {})  # type: ignore[no-any-return]

    for variable, value in answer.values:
        entry(variable)["Value"] = value
    for name in sorted(suffixes & answer.suffixes.keys()):
        for element, number in answer.suffixes[name]:
            entry(element)[name[0].upper() + name[1:]] = number
    results.solution.insert(solution)
    results._smap, results._smap_id = symbols, id(symbols)


pyo.SolverFactory.register("workbench", doc="OptiGraph Workbench")(WorkbenchSolver)
