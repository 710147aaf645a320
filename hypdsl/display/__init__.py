"""Internal: text, HTML, LaTeX and plots, as pure functions of a result."""
