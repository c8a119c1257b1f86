"""Planning the steps of stored episodes again, to see why they went as they did."""
