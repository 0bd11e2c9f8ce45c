"""The fault harness. `python -m tests.faults --help` runs it at length; see docs/faults.md."""
