"""Reaching SQLite and Postgres: connections, transactions, locks and migration."""
