"""Drives kept as plain files: route folders, image folders with pose files, and videos."""
