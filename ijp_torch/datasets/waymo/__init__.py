"""The Waymo Open Motion data set: `Scenario` records in TFRecord shards."""
