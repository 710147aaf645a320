"""Internal: what every model gives to inference, planning and display."""
