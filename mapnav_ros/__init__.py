"""Navigation by camera: teach a route once, then plan and localize on a landmark map.

docs/python.md lists the public names. Everything else is internal, and may change.
"""
