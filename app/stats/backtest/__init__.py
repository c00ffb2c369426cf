"""Replaying a trial with planted errors, to measure the screen beside the edit checks that it has now."""
