"""The second-order cone programs, and their solver."""
