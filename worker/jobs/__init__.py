"""The worker process: taking jobs, running each in a child, and the periodic tasks."""
