"""From a table to a frequency response: what its columns are, which belong together, and their frequencies."""
