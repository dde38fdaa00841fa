"""A stored table, and the rules by which it changes.

keys.py         fetches the user's key, and wraps and unwraps the table key with it
vault.py        the numbered manifests
table.py        a config, its stores and the current manifest, in one object
exposure.py     what each location was ever sent
planning.py     from policy and exposure to a checked plan
transaction.py  begin, upload, commit
cleanup.py      after a commit: repairs `_current.json`, and removes what is dead
debris.py       which files those are
appending.py    what may be appended
rewriting.py    stored rows, written again as a new batch
selection.py    which rows to erase
report.py       plans and batches, in the terms of `vsplit.results`
reading.py      the whole table, as a stream in source order
"""
