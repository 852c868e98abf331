"""From a map and two poses to a path along ground that was driven."""
