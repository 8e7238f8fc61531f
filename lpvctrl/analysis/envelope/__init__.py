"""What the data says about the plant where it was not measured, and how sure that is."""
