"""The compiled arithmetic. Importing a module here loads its kernels, or compiles them once."""
