"""One HTML file on a design or an analysis, to hand to a colleague."""
