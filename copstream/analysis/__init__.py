"""Questions about a whole series, such as its COPs and how well it can be forecast."""
