"""Vector arithmetic, memory access and threads for compiled kernels. It knows no physics."""
