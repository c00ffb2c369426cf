"""A fitted model: its scales, its design, its posterior and its stored form."""
