"""Accounts and their positions, clearing reports, exercise and assignment."""
