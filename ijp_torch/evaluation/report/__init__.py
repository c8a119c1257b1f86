"""Everything that a closed-loop evaluation writes."""
