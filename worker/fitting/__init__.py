"""One fit: cleaning the data, sampling in Stan, and judging whether to publish."""
