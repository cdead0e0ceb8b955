"""Reading and writing folders in the layout of the EuRoC dataset."""
