"""Stamps and poses as robots send them: late, repeated, restarted or reset."""
