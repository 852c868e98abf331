"""Navigation by camera: teach a route once, then plan and localize on a landmark map."""
