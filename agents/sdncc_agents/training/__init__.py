"""Recipes, run folders, and the loop that trains any learner."""
