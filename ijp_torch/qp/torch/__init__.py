"""The torch back end: the whole batch in tensor operations, on any device."""
