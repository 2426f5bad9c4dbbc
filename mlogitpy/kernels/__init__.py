"""Compiled inner loops, which see arrays only."""
