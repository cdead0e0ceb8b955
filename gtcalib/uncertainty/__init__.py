"""The sigmas of a solution, and its summary as the values that users get."""
