"""The `interaction` suite: short tasks in SUMO that can be done only by dealing with other road users."""
