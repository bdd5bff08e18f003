"""The SD-NCC model: equations 1–13 of the paper.

Array shapes in comments use K services, S servers, U users and L link directions with a capacity.
A *source* is a server (0 … S−1), the origin (S), or nobody (S+1), which leaves bits unserved.
"""
