"""Settings: their schema, validation, overrides and presets."""
