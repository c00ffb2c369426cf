"""The check of one visit, and of every stored visit of a subject."""
