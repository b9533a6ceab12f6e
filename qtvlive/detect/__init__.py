"""The streaming numba kernels: filters, QRS, beat shapes, QT, fibrillation and signal quality."""
