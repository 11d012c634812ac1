"""The checks of `edgevor doctor`. None of them changes anything on this machine."""
