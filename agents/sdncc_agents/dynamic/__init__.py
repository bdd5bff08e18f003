"""The agent `dynamic`, for a day in Dynamic or Online, and the SB3 policies for Dynamic."""
