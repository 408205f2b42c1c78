"""What every package shares: kernels' decorators, threads, clouds, options, input validation and storage."""
