# Being left in a lane that ends, or before a line at which the ego gives way, costs two and a half times as much.
model:
  planner:
    driving: {lane_end_cost: 10000.0, waiting_cost: 1250.0}
