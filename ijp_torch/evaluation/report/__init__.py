"""Everything that an evaluation writes."""
