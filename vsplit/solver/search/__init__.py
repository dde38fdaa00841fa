"""The searches behind the methods `auto` and `exact`.

`fewest` minimises the fragments with a `contest` of `exact`, `local`, `colouring` and `cover` (over a `catalogue`).
`polish` and `exhaustive` then optimise the secondary aims. `coverings` lists every optimal covering.
"""
