"""A policy's whole decision as a list of arithmetic operations, with its circuit's constants folded in.

The one list is run here on vector lanes, and written out as C and as ONNX.
"""
