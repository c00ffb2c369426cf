"""What may be lost: decoded models in memory, and draws and queued refits in Redis."""
