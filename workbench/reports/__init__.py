"""Pictures of a model and its runs, files for Gephi, and the HTML report."""

from workbench.reports.charts import plot_convergence, plot_part_sizes
from workbench.reports.gephi import write_graph
from workbench.reports.maps import plot_map, plot_pipe_profile
from workbench.reports.matrix import plot_matrix
from workbench.reports.network import plot_graph
from workbench.reports.report import write_report

__all__ = [
    "plot_convergence",
    "plot_graph",
    "plot_map",
    "plot_matrix",
    "plot_part_sizes",
    "plot_pipe_profile",
    "write_graph",
    "write_report",
]
