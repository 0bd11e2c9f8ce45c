"""The Fixing Price."""
