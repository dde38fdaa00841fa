"""Tables and queries in databases, streamed through ADBC."""
