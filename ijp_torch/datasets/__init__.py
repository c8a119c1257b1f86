"""Sources of scenarios, and the scenes cut from them."""
