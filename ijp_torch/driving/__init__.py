"""Planning step after step, and turning plans into controls."""
