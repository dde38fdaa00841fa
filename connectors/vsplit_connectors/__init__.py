"""Stores hold files, and sources yield tables. This package does not import `vsplit`."""
