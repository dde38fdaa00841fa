"""Sources that stream a database table or query through ADBC."""
