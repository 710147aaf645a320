"""Internal: the columns of a design, and the reference grid of its means and slopes."""
