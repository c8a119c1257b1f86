"""The INTERACTION data set, and others in its layout: track CSVs with Lanelet2 maps."""
