# Fifty scenes in Boston, as many as the paper evaluates on; it does not say which. Use this file as a PATH.
format_version: 1
logs: ../../data/nuplan/logs
maps: ../../data/nuplan/maps
cities: [boston]
tags: []  # any; or for instance [starting_left_turn, traversing_intersection]
count: 50
seed: 0
