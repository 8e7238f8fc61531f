"""What every folder uses: argument checks, linear systems as matrices, safe files and printable text."""
