"""The paper's flow program for choosing landmarks, and the ways to solve it."""
