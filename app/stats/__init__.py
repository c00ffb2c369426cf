"""Statistics. Arrays in, arrays out: no web, database or file formats."""
