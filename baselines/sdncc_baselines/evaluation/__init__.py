"""Any policies and solvers on the same unseen episodes, against a certified reference."""
