"""Choosing the landmarks among the frames of the driven graph."""
