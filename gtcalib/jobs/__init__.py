"""What each command does, as a sequence of the other packages' stages."""
