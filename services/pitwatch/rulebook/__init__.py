"""Contracts as data: the files, and the calendars and symbols that follow from them."""

from pitwatch.rulebook.book import Rulebook
from pitwatch.rulebook.loader import load_rulebook

__all__ = ["Rulebook", "load_rulebook"]
