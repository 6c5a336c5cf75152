"""Runs the command, for `python -m copstream`."""

from copstream.cli.main import main

if __name__ == "__main__":
    main()
