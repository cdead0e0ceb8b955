"""The paper's solve, and the refinement that adds the nuisance parameters."""
