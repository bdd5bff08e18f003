"""The environments. A `Batch` holds the rules; single and vector environments are views of one."""
