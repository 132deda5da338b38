"""Where results go and come from. Nothing else in the project knows HDF5."""
