"""Figures, TensorBoard events and HTML reports."""
