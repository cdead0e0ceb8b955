"""Lens models, the corners that a camera saw, and the kernels that reproject them."""
