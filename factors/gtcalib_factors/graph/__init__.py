"""Blocks and terms, the two forms of the graph, the outer loop, and the solution."""
