"""One HTML file on a design or an analysis, to hand to a colleague, and the folder that it goes into."""
