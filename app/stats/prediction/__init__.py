"""From a model and a subject's course to a predictive distribution."""
