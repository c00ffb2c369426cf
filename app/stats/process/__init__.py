"""How a subject's values move together over time: the Gaussian process that the latent classes share."""
