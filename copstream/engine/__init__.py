"""One series: values in, events out, with its settings and its saved state."""
