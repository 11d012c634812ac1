"""What the SD-card image does with the edgevor.toml on its FAT partition."""
