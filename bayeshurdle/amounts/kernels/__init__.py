"""Compiled series for the amounts. The compile cache is keyed by this folder."""
