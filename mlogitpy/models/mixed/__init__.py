"""The mixed logit, and random tastes for any model."""
