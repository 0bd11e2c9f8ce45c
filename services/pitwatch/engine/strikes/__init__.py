"""Which strikes are listed."""
