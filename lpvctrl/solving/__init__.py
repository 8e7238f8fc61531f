"""What users call to solve problems: one, several side by side, or with points left out."""
