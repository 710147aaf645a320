"""Internal: one module or folder for each kind of model. Each gives a `Basis`."""
