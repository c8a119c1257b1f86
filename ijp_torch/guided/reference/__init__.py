"""The reference, and the hand-written IDM rules that lead into each lane."""
