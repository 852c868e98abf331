"""Closing loops: recognise ground that was driven before, and take the drift out of the poses."""
