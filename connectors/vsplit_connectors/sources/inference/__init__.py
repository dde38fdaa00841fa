"""Gives columns their types in three steps: `survey` the rows, `settle` the schema, and `conform` the rows to it."""
