"""Direct data-driven design: a reference model that the plant allows, and the controller that follows it."""
