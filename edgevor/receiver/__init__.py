"""Sample blocks in, bearing records out."""
