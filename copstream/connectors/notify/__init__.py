"""Chat, push and mail, through the Apprise library."""
