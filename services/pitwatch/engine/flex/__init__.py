"""Flexible options: Rules 355C30 to 355C38, and their twins in Chapter 356C."""
