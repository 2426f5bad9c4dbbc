"""Optimiser, covariances and diagnosis, written against the model protocol."""
