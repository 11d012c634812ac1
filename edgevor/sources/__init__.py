"""Where samples come from. Each source yields blocks and tells of gaps."""
