"""Internal: hypothesis matrices, their structure and their reduction."""
