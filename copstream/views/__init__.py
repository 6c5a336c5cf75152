"""Internal. Results as people see them."""
