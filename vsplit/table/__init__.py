"""One table of a dataset: how it is planned, read and changed.

table.py      the table's contents, and the folders of its batches
planning.py   from policy and exposure to a checked plan
reading.py    the table's rows, as a stream in source order
changing.py   replaces batches in one commit. Every verb that changes rows goes through it
appending.py  what may be appended
selection.py  which rows to erase
report.py     plans and batches, in the terms of `vsplit.results`
"""
