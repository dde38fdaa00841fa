"""The problem in the form that all methods share, with sets of columns as `bitsets`.

`model` builds it from `reduction` and `rules`. `graph` finds conflicts, `aims` ranks plans, and `matching` names them.
"""
