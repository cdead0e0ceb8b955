"""From images to the board's corners."""
