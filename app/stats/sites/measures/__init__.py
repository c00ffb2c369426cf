"""What is measured on each subject, and how it becomes a score that sites can be compared by."""
