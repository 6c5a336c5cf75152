"""Decides which records are used, and puts them in order."""
