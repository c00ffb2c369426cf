"""From a table's cells to the study's numbers, visits and times."""
