"""Decides from the residuals at the mode whether a stream's errors last."""
