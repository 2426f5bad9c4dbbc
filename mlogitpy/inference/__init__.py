"""Hypothesis tests on fitted models."""
