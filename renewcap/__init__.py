"""When and how much renewable capacity to build when weather and demand move in jumps."""
