"""Text with named fields on each line: line protocol, and key=value logs."""
