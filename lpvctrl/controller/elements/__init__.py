"""Controllers in physical parameters: PID, lead, notch and the like."""
