"""Split files into cells, with one module for each format. `files` tells the formats apart."""
