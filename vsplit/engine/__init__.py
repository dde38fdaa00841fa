"""Moves rows, as Arrow batches and within a memory budget, between a source and the files of a batch.

inputs.py   what `local/` and `spark/`, the two engines, implement
choice.py   turns `--engine` into one of them
intake.py   turns a source's batches into rows of the table
budget.py   how `--memory` is divided
folders.py  where a batch's parts are stored, and their cipher keys
arrays.py   concatenates, measures and aligns Arrow batches
long_cells.py  finds where a batch's long cells lie
orders.py   the sort orders: by link, by position and by number
sorter.py   sorts rows, and spills them to scratch space if they do not fit
digests.py  reduces cells and rows to 64 bits
times.py    finds the day of a time that is held as text or as a number
histograms.py  counts a column's values in a few buckets, by digest
netting.py  cancels rows added against equal rows removed
keys.py     finds the rows that have equal primary keys
masks.py    a set of row positions, as a bitmap
write.py    cuts sorted rows into parts, and uploads them
checksum.py  tells whether rows that were read twice were the same
implicit.py  computes the links that a fragment's parts leave out
stored.py   describes a read of stored rows, for either engine
copies.py   checks the parts of one copy, and puts their rows back in source order
read.py     puts a batch's copies side by side, and fills the gaps of one from another
fallback.py  what the reads of one command share about stores that fail
damage.py   reports a failed read as damage
"""
