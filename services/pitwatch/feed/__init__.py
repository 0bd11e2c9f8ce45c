"""Readers for the files and feeds that people have."""
