"""Small random problems, made of plain arrays."""

import numpy as np
from scipy import sparse

from workbench.model.problem import Problem
from workbench.model.rows import Rows, Term
from workbench.model.template import BINARY, UNARY, Template, TemplateWriter
from workbench.solve import PersistentSolver
from workbench.solve.solution import Settings


def make_problem(matrix, row_lower, row_upper, costs, lower, upper, *, curvature=None):
    """Minimise costs @ x + curvature @ x² within the bounds."""
    count = len(costs)
    terms = ()
    if curvature is not None:
        square = Template((("variable", 0), ("square", 0)))
        slots = np.arange(count)[:, None]
        terms = (Term(square, np.zeros(count, int), slots, np.zeros((count, 0)), curvature),)
    return Problem(
        lower=np.array(lower, float),
        upper=np.array(upper, float),
        start=np.zeros(count),
        integer=np.zeros(count, bool),
        constraints=Rows(np.zeros(len(matrix)), sparse.csr_array(np.array(matrix, float))),
        row_lower=np.array(row_lower, float),
        row_upper=np.array(row_upper, float),
        objective=Rows(np.zeros(1), sparse.csr_array(np.array([costs], float)), terms),
    )


def random_template(rng, operators=BINARY + UNARY):
    """A random expression of three variables and a parameter that is smooth almost everywhere."""
    writer = TemplateWriter()
    steps = [writer.step("variable", slot) for slot in range(3)] + [writer.step("parameter", 0)]

    def squeezed(step, centre):
        """Map a step into (centre - 0.4, centre + 0.4), inside the operator's domain."""
        wave = writer.step("multiply", writer.step("constant", 0.4), writer.step("sin", step))
        return writer.step("add", wave, writer.step("constant", centre))

    for operator in rng.choice(operators, 4).tolist():
        centre = 1.5 if operator == "arccosh" else 0.5
        operands = [steps[-1], steps[rng.integers(len(steps))]][: 1 + (operator in BINARY)]
        value = writer.step(operator, *(squeezed(step, centre) for step in operands))
        steps.append(writer.step("multiply", value, steps[rng.integers(3)]))
    return writer.finish(writer.step("add", steps[-1], steps[rng.integers(len(steps))]))


def random_rows(rng, row_count, variable_count, operators=BINARY + UNARY):
    """Rows whose terms repeat rows and, with so few variables, often repeat a variable."""
    terms = tuple(
        Term(
            random_template(rng, operators),
            rng.integers(row_count, size=6),
            rng.integers(variable_count, size=(6, 3)),
            rng.normal(size=(6, 1)),
            rng.normal(size=6),
        )
        for _ in range(2)
    )
    linear = sparse.random_array((row_count, variable_count), density=0.4, rng=rng, format="csr")
    return Rows(rng.normal(size=row_count), linear, terms)


def solve_problem(problem):
    return PersistentSolver(Settings()).solve(problem)
