"""The estimators: each validates its input, calls a solver and keeps the answer."""
