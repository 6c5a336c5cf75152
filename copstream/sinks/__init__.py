"""Internal. Where events go."""
