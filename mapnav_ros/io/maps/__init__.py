"""The inside of a map file. `io.map_file` is the way in."""
