"""The first guess of a camera's intrinsics, and the selection and conversion of lens models."""
