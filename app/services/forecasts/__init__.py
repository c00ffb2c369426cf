"""What the model expects of a subject's visits. Nothing here is stored."""
