"""Hand-written IDM rules that lead into each lane."""
