"""What an inspector asks for: a trail that reads as who, what, when and why, and the archive."""
