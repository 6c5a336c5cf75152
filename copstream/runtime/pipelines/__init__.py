"""The steps from admitted records to events."""
