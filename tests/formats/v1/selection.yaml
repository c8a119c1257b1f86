format_version: 1
logs: logs
maps: maps
tags: [on_intersection]
cities: [boston]
spacing: 15
count: 1
seed: 0
