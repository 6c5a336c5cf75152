"""The settings: their defaults, their checks and their typed forms."""
