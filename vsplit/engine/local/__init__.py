"""The default engine, which sorts on this machine and spills to scratch space.

inputs.py  reads a source into a stage
engine.py  reads and rewrites stored rows
stage.py   numbers and holds all rows, then sorts and uploads them
"""
