"""OptiGraphs, expressions and results: pure data, which imports nothing else of ours."""
