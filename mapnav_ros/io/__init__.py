"""Files and messages, turned into the types that the algorithms take."""
