"""From files to ranked suspects in one process, by the service's own reader, fit and sweep."""
