"""Thin routes, one file for each subject. The work is in `app.services`."""
