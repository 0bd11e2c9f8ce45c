"""What goes in and what comes out: records, events, prices and times."""
