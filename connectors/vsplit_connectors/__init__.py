"""Stores, which hold files, and sources, which yield tables. Nothing here knows of `vsplit`."""
