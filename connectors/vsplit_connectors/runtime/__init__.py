"""Scratch space, threads and Arrow helpers that sources, stores and engines share."""
