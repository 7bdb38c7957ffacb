"""Figures, drawn with matplotlib. Import this package only when one is wanted."""
