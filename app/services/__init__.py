"""Use cases, a package for each subject. They check access, and know nothing of the web."""
