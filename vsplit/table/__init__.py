"""One table of a dataset: how it is planned, read and changed.

table.py          the table's contents, and the folders of its batches
planning.py       from policy and exposure to a checked plan
surroundings.py   what a plan must respect besides: other tables, and overlap over time
nested_fields.py  the policy for the fields of nested columns
reading.py        the table's rows, as a stream in source order
changing.py       replaces batches in one commit. Every verb that changes rows goes through it
replacing.py      guards against a full run by mistake
appending.py      what may be appended
selection.py      which rows to erase, with given_values.py to type the values and near_matches.py to fold text
report.py         plans and batches, in the terms of `vsplit.results`
"""
