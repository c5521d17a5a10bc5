"""Turns kernels into machine code, with Numba and LLVM. It runs in a process of its own."""
