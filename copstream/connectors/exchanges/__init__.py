"""The trades of crypto exchanges, by the ccxt library."""
