"""Studies and their data: definitions, subjects, and loading visits."""
