"""What sources, stores and engines share: scratch space, threads and Arrow helpers."""
