"""Internal: step 4, from an equation or a property to its rows."""
