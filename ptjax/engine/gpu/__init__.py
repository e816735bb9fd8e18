"""What only a GPU needs: its driver, transfers, and steps of few kernels."""
