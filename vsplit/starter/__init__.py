"""The starter config that `vsplit init` writes."""
