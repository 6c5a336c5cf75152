"""The trades and candles of crypto exchanges, by the ccxt library."""
