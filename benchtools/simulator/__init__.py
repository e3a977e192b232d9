"""SCPI servers on loopback, and the RF world behind them."""
