"""CommonRoad XML, versions 2018b and 2020a."""
