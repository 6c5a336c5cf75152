"""Internal. Scores forecasts on history."""
