"""From time records to frequency responses with their standard deviation."""
