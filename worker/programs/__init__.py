"""The Python side of each Stan program: its data, its starting values, and its draws as a posterior."""
