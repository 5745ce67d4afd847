"""Scores against truth, and measurements of the product."""
