"""What all tables of a config share: the locations, the vault, the keys, and the way that a change is committed.

dataset.py      a config with its stores and its current manifest
locations.py    a location with its store
vault.py        the numbered manifests
keys.py         fetches the user key, and wraps and unwraps the table key with it
exposure.py     what each location was ever sent
neighbours.py   the other vsplit tables at a location
vouching.py     checks that the locations agree with the vault, which may be a backup or a forgery
transaction.py  begin, upload, commit
cleanup.py      after a commit: updates stamps and pointers, and removes the files that are no longer needed
debris.py       decides which files those are
"""
