"""What a given controller achieves."""
