"""Graph-structured optimization, with the models kept in a graph database."""

__version__ = "0.1.0"
