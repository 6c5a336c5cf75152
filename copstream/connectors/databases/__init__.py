"""What the sources that answer queries share: their interface, and one polling loop."""
