"""What all tables of a config share."""
