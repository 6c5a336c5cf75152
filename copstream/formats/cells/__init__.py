"""Single cells to numbers and times."""
