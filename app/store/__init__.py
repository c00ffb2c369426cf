"""Tables, queries and the draw cache."""
