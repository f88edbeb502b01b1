"""From a table to a time record: its clocks, and an even grid."""
