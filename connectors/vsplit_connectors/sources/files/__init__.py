"""Sources that read tables from local files or from files in a store."""
