"""mapper_node and its parts."""
