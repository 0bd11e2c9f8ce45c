"""The board: a Faust app that folds the event topics, and the page, API and metrics over it."""
