"""From formulas and tables to blocks of design matrices."""
