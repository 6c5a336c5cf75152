"""Sources and sinks, in a folder for each system. `registry` lists them."""
