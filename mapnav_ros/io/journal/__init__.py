"""The mapper's journal: its records, writing them, and reading them as a drive."""
