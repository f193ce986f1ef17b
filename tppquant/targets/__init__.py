"""The choice of ions for the next run's inclusion list."""
