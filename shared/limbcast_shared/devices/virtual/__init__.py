"""Limbs with no hardware behind them."""
