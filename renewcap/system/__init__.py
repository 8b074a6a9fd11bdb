"""What a fleet costs: the dispatch of its hours, and the map from orders to standing capacity."""
