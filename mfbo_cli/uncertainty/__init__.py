"""Scatter: how the parts of a design vary, how often they break a limit, and reliable designs."""
