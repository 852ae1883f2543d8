"""Where tasks run: this computer, a Dask scheduler, or a batch system's queue."""
