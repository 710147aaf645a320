"""Outcomes as one document for a paper: its blocks, its methods paragraph, and a writer for each format."""
