"""What entry errors look like, and which value is likely to be one."""
