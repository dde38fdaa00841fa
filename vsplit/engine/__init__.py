"""Moves rows, as Arrow batches and within a memory budget, between a source and the files of a batch.

stage.py    takes in all rows, numbered, before anything is sent
sorter.py   sorts rows by link or by position, through scratch if need be
write.py    cuts sorted rows into parts, and uploads them
read.py     the way back: checks parts, and puts their rows in source order
"""
