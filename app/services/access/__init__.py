"""Who may do what: callers and their roles, keys and console sessions."""
