"""The alert rules. One episode gives one alert."""
