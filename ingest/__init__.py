"""Network files in, OptiGraphs out."""
