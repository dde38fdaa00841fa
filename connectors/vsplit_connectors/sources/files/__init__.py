"""Tables in files, local or in a store."""
