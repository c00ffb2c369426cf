"""The data manager's console: server-rendered pages over the services."""
