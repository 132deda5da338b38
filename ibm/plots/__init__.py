"""Figures. Each function returns a matplotlib Figure, made without pyplot, and so without a display."""
