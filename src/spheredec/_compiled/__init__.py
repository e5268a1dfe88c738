"""What kernels are built from: the compiler set-up, vector lanes and extended precision."""
