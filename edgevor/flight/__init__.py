"""Flight analysis and its report."""
