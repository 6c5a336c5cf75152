"""Where a run's state is held and saved."""
