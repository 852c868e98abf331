"""How well a drive was localized: baselines, metrics, tables and plots."""
