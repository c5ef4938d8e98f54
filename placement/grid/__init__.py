"""The radial grid: its elements as a file gives them, and the tree built from them."""
