"""Databento: DBN files and streams, and the live feed."""
