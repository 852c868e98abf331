"""Whole jobs, from sources to results, as both the command and the nodes run them."""
