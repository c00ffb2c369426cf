"""Where a table keeps its subjects, visits and values: wide, long, ODM, REDCap or our own."""
