"""Checks on trading and on the feed."""
