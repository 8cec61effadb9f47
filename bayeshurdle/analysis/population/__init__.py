"""Curves of the average prediction, and the distribution of outcomes in the population."""
