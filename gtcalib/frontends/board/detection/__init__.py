"""Finding the board's corners in images, and tracking them from one image to the next."""
