"""SAT solving: `cadical` wraps the solver, and `encoding` turns a model into clauses."""
