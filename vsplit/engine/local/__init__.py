"""The default engine, which sorts on this machine and spills to scratch space."""
