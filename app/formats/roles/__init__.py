"""Which column plays which part, where a header alone does not say, and doubts about what was guessed."""
