"""Reading, reshaping and validating tables."""
