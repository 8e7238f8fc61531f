"""How large a channel or a threat to stability is: its value, its bound and its derivatives."""
