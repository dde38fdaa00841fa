"""Moves rows, as Arrow batches and within a memory budget, between a source and the files of a batch.

inputs.py   what `local/` and `spark/`, the two engines, implement
budget.py   how `--memory` is divided
folders.py  where a batch's parts are stored, and their cipher keys
arrays.py   concatenates, measures and aligns Arrow batches
orders.py   the two sort orders: by link and by position
sorter.py   sorts rows, and spills them to scratch space if they do not fit
write.py    cuts sorted rows into parts, and uploads them
read.py     checks parts, and puts their rows back in source order
damage.py   reports a failed read as damage
"""
