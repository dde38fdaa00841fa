"""SQL on the split table. A statement passes through these modules in order:

statement   parses it, and refuses all but one that reads the table
route       finds the fewest stores that can answer, with `keyless` and `binding`
execution   puts their rows under the table's name, and runs it in the `sandbox`
render      turns the answer into JSON or text
"""
