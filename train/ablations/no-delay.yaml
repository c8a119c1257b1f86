# Drivers may yield from the first step, before they have seen the ego in their way.
model:
  planner:
    interaction: {causal: false}
