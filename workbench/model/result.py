"""What a solve gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.axes import flat_index
from workbench.model.constraints import Constraint
from workbench.model.errors import InputError
from workbench.model.expression import Expression
from workbench.model.listing import labels
from workbench.model.lowering import lower
from workbench.model.names import resolve
from workbench.model.symbols import Parameter, Symbol, Variable

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.columns import Columns
    from workbench.model.graph import OptiGraph
    from workbench.model.topology import Block

STATUSES_WITH_A_POINT = ("optimal", "feasible", "iteration_limit", "time_limit")

_CLASSES = {"variable": Variable, "parameter": Parameter, "constraint": Constraint}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The status, values and duals of one solve.

    `primal`, `duals` and `bound_duals` run over all variables and rows of the model, with NaN
    where the solve gave nothing. A dual is the change of the optimal objective for a unit rise
    of the right-hand side or bound. Only an `optimal` or a `feasible` point has passed the check
    whose outcome is `max_violation`.

    Attributes
    ----------
    status : str
    objective, max_violation : float
    primal, duals, bound_duals : ndarray
    iterations : int
    method, solver, message : str
    seconds : dict of str to float
        The time of each phase.
    history : dict of str to ndarray
        Figures for each iteration.
    details : dict
        What else the method found, such as `bound` and `gap`.
    columns : Columns
        The model as it was solved.
    """

    columns: Columns
    status: str
    objective: float
    max_violation: float
    primal: Floats
    duals: Floats
    bound_duals: Floats
    iterations: int = 0
    method: str = "central"
    solver: str = ""
    message: str = ""
    seconds: dict[str, float] = field(default_factory=dict)
    history: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def graph(self) -> OptiGraph:
        """The graph that was solved."""
        return self.columns.graph

    def whole(self) -> Result:
        """This result or, for the run of a composed model, that of its plain graph."""
        return self

    def value(self, item: Expression | str) -> Any:
        """A variable, its name or any expression, as an array of its shape or as a float.

        Parameters
        ----------
        item : Expression or str

        Returns
        -------
        float or ndarray

        Raises
        ------
        InputError
            If it holds a variable that the solved model lacks.
        """
        if isinstance(item, str | Variable):
            return _shaped(self.primal, self._block(item, self.columns.variables, "variable"))
        if not isinstance(item, Expression):
            raise InputError(f"Expected a variable, an expression or a name, not {item!r:.60}.")

        def offset_of(symbol: Symbol) -> int:
            if symbol.is_variable:
                return self._block(symbol, self.columns.variables, "variable").start
            return self._block(symbol, self.columns.parameters, "parameter").start

        rows = lower([item._flat()], offset_of, len(self.primal), self.columns.parameter_values)
        values = rows.values(self.primal).reshape(item.shape)
        return values if item.shape else float(values)

    def series(self, item: Expression | Constraint | str) -> pd.Series:
        """The values of a variable or an expression, or the duals of a constraint, by label.

        Parameters
        ----------
        item : Expression, Constraint or str

        Returns
        -------
        Series
            With a level for each axis. Positions stand in where there are no labels.

        Examples
        --------
        >>> from workbench import OptiGraph, optimize
        >>> site = OptiGraph().add_nodes("site", ["north", "south"])
        >>> x = site.add_variable("x", lower={"south": 2, "north": 1})
        >>> site.minimize(x)
        >>> optimize(site.graph).series(x).to_dict()
        {'north': 1.0, 'south': 2.0}
        """
        import pandas as pd

        if isinstance(item, str):
            blocks = self.columns.blocks.items()
            kinds = Variable | Constraint
            named = sorted(
                ((b.name, i) for i, b in blocks if isinstance(i, kinds)),
                key=lambda pair: isinstance(pair[1], Constraint),
            )
            item = resolve(item, named, "variable or constraint")
        values = self.dual(item) if isinstance(item, Constraint) else self.value(item)
        index = flat_index(item.shape, item._axes)
        return pd.Series(np.ravel(values), index, name=getattr(item, "name", None))

    def dual(self, constraint: Constraint | str) -> Any:
        """The duals of a node constraint or link: an array of its shape, or a float.

        Parameters
        ----------
        constraint : Constraint or str

        Returns
        -------
        float or ndarray
        """
        return _shaped(self.duals, self._block(constraint, self.columns.constraints, "constraint"))

    def bound_dual(self, variable: Variable | str) -> Any:
        """The duals of whichever bound holds each element of a variable: its reduced costs.

        Parameters
        ----------
        variable : Variable or str

        Returns
        -------
        float or ndarray
        """
        return _shaped(self.bound_duals, self._block(variable, self.columns.variables, "variable"))

    def node_values(self) -> pd.DataFrame:
        """A row for each variable, with its node, value, bounds and bound dual.

        Returns
        -------
        DataFrame
        """
        import pandas as pd

        columns = self.columns
        return pd.DataFrame(
            {
                "node": columns.topology.node_names(columns.variable_node),
                "variable": _block_names(columns.variables),
                "name": columns.variable_names(),
                "value": self.primal,
                "lower": columns.problem.lower,
                "upper": columns.problem.upper,
                "dual": self.bound_duals,
            }
        )

    def node_duals(self) -> pd.DataFrame:
        """A row for each node constraint, with its node, value, bounds and dual.

        Returns
        -------
        DataFrame
        """
        rows = np.flatnonzero(self.columns.row_node >= 0)
        nodes = self.columns.topology.node_names(self.columns.row_node[rows])
        return self._row_table(rows, "node", nodes)

    def edge_duals(self) -> pd.DataFrame:
        """A row for each linking constraint, with its edge, value, bounds and dual.

        Returns
        -------
        DataFrame
        """
        rows = np.flatnonzero(self.columns.row_edge >= 0)
        edges = self.columns.topology.edge_names(self.columns.row_edge[rows])
        return self._row_table(rows, "edge", edges)

    def _row_table(self, rows: Ints, holder: str, holders: list[str]) -> pd.DataFrame:
        import pandas as pd

        problem = self.columns.problem
        constant = problem.constraints.constant[rows]
        return pd.DataFrame(
            {
                holder: holders,
                "constraint": _block_names(self.columns.constraints)[rows],
                "name": self.columns.row_names(rows),
                "value": problem.constraints.values(self.primal)[rows] - constant,
                "lower": problem.row_lower[rows] - constant,
                "upper": problem.row_upper[rows] - constant,
                "dual": self.duals[rows],
            }
        )

    def _block(self, item: object, blocks: tuple[Block, ...], what: str) -> Block:
        if isinstance(item, str):
            return resolve(item, ((block.name, block) for block in blocks), what)
        if not isinstance(item, _CLASSES[what]):
            raise InputError(f"Expected a {what} or its name, not {item!r:.60}.")
        assert isinstance(item, Constraint | Symbol)
        if item in self.columns.blocks:
            return self.columns.blocks[item]
        # The solved graph may be a stored copy of the one that the item belongs to.
        root = item._owner._graph().root
        if root.name == self.graph.name and root is not self.graph:
            for block in blocks:
                if (block.name, block.shape) == (item.full_name, item.shape):
                    return block
        raise InputError(f"The {what} {item.full_name!r} is not part of the model that was solved.")

    def __repr__(self) -> str:
        text = (
            f"{self.status}: objective {self.objective:.10g}, max violation "
            f"{self.max_violation:.1e}, {self.iterations} iterations ({self.method}, {self.solver})"
        )
        return text if self.status == "optimal" or not self.message else f"{text}\n{self.message}"


def _shaped(values: Floats, block: Block) -> Any:
    own = values[block.span]
    return own.reshape(block.shape).copy() if block.shape else float(own[0])


def _block_names(blocks: tuple[Block, ...]) -> Any:
    numbers = np.repeat(np.arange(len(blocks)), [block.stop - block.start for block in blocks])
    return labels([block.name for block in blocks], numbers)


def is_optimum_of_part(result: Result) -> bool:
    """Tell whether a result is optimal, but for only a part of its graph."""
    return result.status == "optimal" and bool(np.isnan(result.primal).any())
