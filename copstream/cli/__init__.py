"""The commands, one a file. They import what they need when they run."""
